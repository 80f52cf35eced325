package command

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/caddyserver/caddy/v2/caddyconfig/httpcaddyfile"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/caddyauth"
	"golang.org/x/net/http/httpguts"

	"github.com/peeredge/peeredge/caddymodule/internal/routes"
)

func (f *proxyFlags) caddyfile() (*builder, error) {
	b := new(builder)
	f.writeGlobal(b)
	b.add("")
	b.fail("from", f.checkFrom())
	b.add(f.from + " {")
	b.addFor("bind", "bind", f.bind...)
	b.addIf(f.internalCerts, "tls internal")
	b.addIf(f.accessLog, "log")
	f.writeEdge(b)
	if f.root != "" {
		f.writeFolder(b)
	} else {
		f.writeOrigin(b)
	}
	f.writeDashboard(b)
	return b, b.err
}

func (f *proxyFlags) writeGlobal(b *builder) {
	b.add("{")
	b.addFor("admin", "admin", f.admin)
	b.addIf(f.admin == "", "admin off")
	b.add("persist_config off")
	b.addIf(f.debug, "debug")
	b.addIf(f.noRedirects, "auto_https disable_redirects")
	for _, text := range f.trustedProxies {
		_, notRange := netip.ParsePrefix(text)
		if _, notAddress := netip.ParseAddr(text); notRange != nil && notAddress != nil && text != "private_ranges" {
			b.fail("trusted-proxies", fmt.Errorf("%q: want a range such as 10.0.0.0/8, or private_ranges", text))
		}
	}
	if len(f.trustedProxies) > 0 {
		b.add("servers {")
		b.addFor("trusted-proxies", "trusted_proxies static", f.trustedProxies...)
		b.close()
	}
	b.add("}")
}

func (f *proxyFlags) checkFrom() error {
	address, err := httpcaddyfile.ParseAddress(f.from)
	switch {
	case err != nil, !plainToken.MatchString(f.from), address.Path != "" && address.Path != "/",
		!slices.Contains([]string{"", "http", "https"}, address.Scheme):
		return fmt.Errorf("%q: want an address without a path, such as video.example.com or :8080", f.from)
	case address.Port != "" && address.Port == f.dashboardPort():
		return fmt.Errorf("%q: the dashboard has that port; move it with --dashboard", f.from)
	}
	f.from = strings.TrimSuffix(f.from, address.Path)
	return nil
}

func (f *proxyFlags) writeEdge(b *builder) {
	b.add("peeredge {")
	b.addFor("memory", "memory", f.memory)
	if f.diskDir != "" {
		b.addFor("disk", "disk", f.disk, f.diskDir)
	} else {
		b.addFor("disk", "disk", f.disk)
	}
	b.addFor("ttl", "ttl", f.ttl)
	b.addFor("ignore-query", "ignore_query", f.ignoreQuery...)
	for _, pattern := range f.ignorePath {
		b.addFor("ignore-path", "ignore_path", pattern)
	}
	b.addFor("origin-auth", "origin_auth", f.originAuth...)
	b.addIf(f.originAuth != nil && len(f.originAuth) == 0, "origin_auth")
	b.addFor("remote-media", "remote_media", f.remoteMedia...)
	b.addIf(f.noPeers, "peers off")
	if f.consent || f.nativeHLS != "" {
		b.add("peers {")
		b.addIf(f.consent, "consent")
		b.addFor("native-hls", "native_hls", f.nativeHLS)
		b.close()
	}
	b.addFor("stun", "stun", f.stun)
	b.addFor("redis", "redis", f.redis)
	b.addFor("site", "site", f.site)
	b.close()
}

func (f *proxyFlags) writeFolder(b *builder) {
	root, err := filepath.Abs(f.root)
	if info, statErr := os.Stat(root); err != nil || statErr != nil || !info.IsDir() {
		b.fail("root", fmt.Errorf("%q: want a folder that exists", f.root))
	}
	b.addFor("root", "root *", root)
	b.add("file_server")
}

func (f *proxyFlags) writeOrigin(b *builder) {
	var origins []string
	for _, origin := range f.to {
		// Caddy refuses the slash that a browser's address bar adds, and reads a path as a matcher.
		origins = append(origins, strings.TrimSuffix(origin, "/"))
		if origin == "" || strings.ContainsAny(origin[:1], "/*@") {
			b.fail("to", fmt.Errorf("%q: want an address such as origin:8080; for a folder, use --root", origin))
		}
	}
	if len(origins) == 0 {
		b.fail("to", errors.New("want the origin's address, such as origin:8080, or a folder in --root"))
	}
	b.addFor("to", "reverse_proxy", origins...)
	b.open()
	b.addIf(f.changeHost, "header_up Host {upstream_hostport}")
	writeHeaders(b, "header-up", f.headersUp)
	writeHeaders(b, "header-down", f.headersDown)
	// This option turns TLS on, which would break a plain origin.
	isTLS := slices.ContainsFunc(origins, func(origin string) bool { return strings.HasPrefix(origin, "https://") })
	b.addIf(f.insecure && isTLS, "transport http {", "tls_insecure_skip_verify", "}")
	b.close()
}

func writeHeaders(b *builder, flag string, fields []string) {
	// As in the Caddyfile, -Name removes a header.
	fields = slices.DeleteFunc(slices.Clone(fields), func(field string) bool {
		removes := strings.HasPrefix(field, "-") && httpguts.ValidHeaderFieldName(field[1:])
		if removes {
			b.addFor(flag, strings.ReplaceAll(flag, "-", "_"), field)
		}
		return removes
	})
	header, err := parseHeaders(fields)
	if err != nil {
		b.fail(flag, errors.New(`want a name and a value, such as "Cache-Control: max-age=60"`))
	}
	for _, name := range slices.Sorted(maps.Keys(header)) {
		b.addFor(flag, strings.ReplaceAll(flag, "-", "_"), name, strings.Join(header[name], ", "))
	}
}

// dashboardPort returns "" unless the dashboard has a port of its own.
func (f *proxyFlags) dashboardPort() string {
	port, err := strconv.ParseUint(strings.TrimPrefix(strings.TrimPrefix(f.dashboard, "localhost"), ":"), 10, 16)
	if err != nil || port == 0 {
		return ""
	}
	return strconv.FormatUint(port, 10)
}

// writeDashboard also ends the site's block, which the dashboard may be inside.
func (f *proxyFlags) writeDashboard(b *builder) {
	folder := strings.TrimSuffix(f.dashboard, "/")
	switch port := f.dashboardPort(); {
	case strings.EqualFold(f.dashboard, "off"):
		if f.price != "" {
			b.fail("price-per-gb", errors.New("only the dashboard shows money; leave out --dashboard off"))
		}
	case port != "":
		// Naming the hosts keeps out a page whose own name has been pointed at this machine.
		b.add("}", "", fmt.Sprintf("http://localhost:%s, http://127.0.0.1:%[1]s {", port), "bind 127.0.0.1")
		f.writeDashboardRoutes(b)
	case !routes.IsPlainPrefix(folder):
		b.fail("dashboard", fmt.Errorf("%q: want a port such as 2020, a path such as /dashboard, or off", f.dashboard))
	case f.login == "":
		b.fail("dashboard", fmt.Errorf("%q: anybody could read it there; add --dashboard-login <user>:<password>", f.dashboard))
	default:
		b.add(fmt.Sprintf("redir %s %[1]s/", folder), "handle_path "+folder+"/* {")
		f.writeDashboardRoutes(b)
		b.close()
	}
	b.close()
}

func (f *proxyFlags) writeDashboardRoutes(b *builder) {
	if f.login != "" {
		user, hash, err := hashLogin(f.login)
		b.fail("dashboard-login", err)
		b.add("basic_auth {")
		b.addFor("dashboard-login", "", user, hash)
		b.close()
	}
	b.add("handle /metrics {", "metrics", "}", "peeredge_dashboard {")
	b.addFor("price-per-gb", "price_per_gb", priceWords(f.price)...)
	b.close()
}

var priceAndCurrency = regexp.MustCompile(`^\s*([\d.]+)\s*([A-Za-z]{3})\s*$`)

// priceWords takes "0.05EUR" too, which needs no quotes in a shell.
func priceWords(price string) []string {
	if found := priceAndCurrency.FindStringSubmatch(price); found != nil {
		return found[1:]
	}
	return strings.Fields(price)
}

// hashLogin never quotes the login in its error.
func hashLogin(login string) (user, hash string, err error) {
	login, err = secretFlag("dashboard-login", login)
	if err != nil {
		return "", "", errors.New(strings.TrimPrefix(err.Error(), "--dashboard-login: "))
	}
	user, password, _ := strings.Cut(login, ":")
	hashed, err := caddyauth.BcryptHash{}.Hash([]byte(password))
	if user == "" || password == "" || err != nil {
		return "", "", errors.New("want <user>:<password>, with a password of 1 to 72 bytes")
	}
	return user, string(hashed), nil
}
