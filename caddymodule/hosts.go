package caddymodule

import (
	"context"
	"encoding/json"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/peeredge/peeredge/internal/edge"
)

// maxCounterparts bounds the hosts that one purge is applied to, since a site
// without a host matcher has as many as viewers make up.
const maxCounterparts = 64

// counterparts returns target, and its path under each other host at which the
// handlers serve one of the sites. Seen are the hosts that viewers have used.
func counterparts(target *url.URL, sites []string, handlers []*Handler, seen []string) []*url.URL {
	all, taken := []*url.URL{target}, map[string]bool{edge.HostOf(target): true}
	for _, h := range handlers {
		for _, host := range slices.Concat(h.place.namedHosts(), seen) {
			if !taken[host] && len(all) < maxCounterparts && slices.Contains(sites, h.site(host)) && h.place.serves(host) {
				u := *target
				u.Host, taken[host] = host, true
				all = append(all, &u)
			}
		}
	}
	return all
}

// hostMatchers returns those on the way to p.
func (p place) hostMatchers() (all []caddyhttp.MatchHost) {
	for lists := json.NewDecoder(strings.NewReader(p.hosts)); ; {
		var m caddyhttp.MatchHost
		if lists.Decode(&m) != nil {
			return all
		}
		all = append(all, m)
	}
}

// serves reports whether a request for host may reach p.
func (p place) serves(host string) bool {
	r := (&http.Request{Host: host}).WithContext(context.WithValue(context.Background(), caddy.ReplacerCtxKey, caddy.NewReplacer()))
	matchers := p.hostMatchers()
	return matchers == nil || slices.ContainsFunc(matchers, func(m caddyhttp.MatchHost) bool { return m.Match(r) })
}

// namedHosts lists the hosts that the config spells out for p, bare and with its ports.
func (p place) namedHosts() (hosts []string) {
	for _, name := range slices.Concat(p.hostMatchers()...) {
		if name = strings.ToLower(name); strings.ContainsAny(name, "*{") {
			continue
		}
		hosts = append(hosts, name)
		for listen := range strings.FieldsSeq(p.ports) {
			if _, port, err := net.SplitHostPort(listen); err == nil && port != "80" && port != "443" {
				hosts = append(hosts, net.JoinHostPort(name, port))
			}
		}
	}
	return hosts
}
