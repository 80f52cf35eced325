package routes

import (
	"cmp"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
)

// AddressFor returns the scheme, host and port at which the sender of asked would reach
// this route. It is empty if that is where the request went, and not ok if no browser can.
func (r *Route) AddressFor(asked *http.Request) (address string, ok bool) {
	server, _ := asked.Context().Value(caddyhttp.ServerCtxKey).(*caddyhttp.Server)
	if server == r.server && r.Serves(asked.Host) {
		return "", true
	}
	if r.server == nil || len(r.server.Listen) == 0 {
		return "", false
	}
	listen, err := caddy.ParseNetworkAddress(r.server.Listen[0])
	if err != nil || listen.StartPort == 0 {
		return "", false
	}
	scheme, usualPort := "http", ":80"
	if len(r.server.TLSConnPolicies) > 0 && listen.StartPort != caddyhttp.DefaultHTTPPort {
		scheme, usualPort = "https", ":443"
	}
	hostPort := net.JoinHostPort(r.hostFor(hostName(asked.Host), listen.Host), strconv.Itoa(int(listen.StartPort)))
	return scheme + "://" + strings.TrimSuffix(hostPort, usualPort), true
}

// hostFor prefers a name that the config spells out, and then the one address that is listened on.
func (r *Route) hostFor(asked, bound string) string {
	if len(r.hosts) > 0 && !slices.Contains(r.hosts, asked) {
		return r.hosts[0]
	}
	address, _ := netip.ParseAddr(bound)
	isLocalhost := bound == "127.0.0.1" && asked == "localhost"
	if len(r.hosts) > 0 || address.IsUnspecified() || isLocalhost {
		return asked
	}
	return cmp.Or(bound, asked)
}
