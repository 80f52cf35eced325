package routes

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
)

// A Place is where a handler stands in a config: its ports and the matchers on
// the way to it. That identifies it across reloads and restarts, while other
// sites and routes come and go.
type Place struct {
	ports, path string
	// hostLists holds the JSON of the host matchers.
	hostLists string
	// ordinal tells handlers apart whose places are otherwise alike.
	ordinal int
	// Personalised says that a map or a login may come earlier.
	Personalised bool
}

// ScopeID is for cache keys, which hold the host already. So a site keeps its cache
// when it gains another name.
func (p Place) ScopeID() string { return Digest(p.ports, p.RouteID()) }

// RouteID is the same on edges that listen on other addresses.
func (p Place) RouteID() string { return Digest(p.path, strconv.Itoa(p.ordinal)) }

// ID differs between all handlers of a config.
func (p Place) ID() string { return Digest(p.ScopeID(), p.hostLists) }

// Digest sums up parts in a short name. Cache keys and swarms are named by it.
func Digest(parts ...string) string {
	sum := sha256.Sum256([]byte(strings.Join(parts, "\n")))
	return base64.RawURLEncoding.EncodeToString(sum[:9])
}

// placeAll finds each handler in its server's routes.
func placeAll(all []*Route) {
	// Not every handler of another plugin can be a map's key, so only ours are looked up.
	places, module := map[caddyhttp.MiddlewareHandler]Place{}, ""
	visit := func(handler caddyhttp.MiddlewareHandler, at Place) {
		if caddy.GetModuleName(handler) == module {
			places[handler] = at
		}
	}
	for _, r := range all {
		if _, found := places[r.handler]; found {
			continue
		}
		var at Place
		if module = caddy.GetModuleName(r.handler); r.server != nil {
			s := r.server
			at.ports = portsOf(s)
			walk(s.Routes, at, visit)
			walkErrors(s.Errors, at, visit)
			for _, name := range slices.Sorted(maps.Keys(s.NamedRoutes)) {
				walk(caddyhttp.RouteList{*s.NamedRoutes[name]}, Place{ports: at.ports, path: "&" + name, Personalised: true}, visit)
			}
		}
		if _, found := places[r.handler]; !found { // inside a handler of another plugin
			at.Personalised = true
			places[r.handler] = at
		}
	}
	seen := map[Place]int{}
	for _, r := range all {
		r.Place = places[r.handler]
		alike := Place{ports: r.ports, path: r.path, hostLists: r.hostLists}
		r.ordinal = seen[alike]
		seen[alike]++
	}
}

func portsOf(s *caddyhttp.Server) string {
	var ports []string
	for _, listen := range s.Listen {
		if address, err := caddy.ParseNetworkAddress(listen); err == nil && !address.IsUnixNetwork() && !address.IsFdNetwork() {
			listen = address.JoinHostPort(0)
		}
		ports = append(ports, listen)
	}
	slices.Sort(ports)
	return strings.Join(ports, " ")
}

func walk(routes caddyhttp.RouteList, from Place, visit func(caddyhttp.MiddlewareHandler, Place)) {
	for _, route := range routes {
		at := from.behind(route.MatcherSets)
		from.Personalised = from.Personalised || personalises(route)
		at.Personalised = from.Personalised
		for _, handler := range route.Handlers {
			if subroute, ok := handler.(*caddyhttp.Subroute); ok {
				walk(subroute.Routes, at, visit)
				walkErrors(subroute.Errors, at, visit)
			} else {
				visit(handler, at)
			}
		}
	}
}

func personalises(route caddyhttp.Route) bool {
	return slices.ContainsFunc(route.Handlers, func(handler caddyhttp.MiddlewareHandler) bool {
		if subroute, ok := handler.(*caddyhttp.Subroute); ok {
			return slices.ContainsFunc(subroute.Routes, personalises)
		}
		name := caddy.GetModuleName(handler)
		return name == "map" || name == "authentication"
	})
}

func walkErrors(errors *caddyhttp.HTTPErrorConfig, from Place, visit func(caddyhttp.MiddlewareHandler, Place)) {
	if errors != nil {
		from.path += "!errors"
		walk(errors.Routes, from, visit)
	}
}

func (p Place) behind(sets caddyhttp.MatcherSets) Place {
	for _, set := range sets {
		var matchers []string
		for _, matcher := range set {
			text, _ := json.Marshal(withoutLaterPaths(matcher)) // what cannot be marshalled is told apart by its ordinal
			if _, isHost := matcher.(*caddyhttp.MatchHost); isHost {
				p.hostLists += string(text)
				text = nil
			}
			matchers = append(matchers, fmt.Sprintf("%s%s", caddy.GetModuleName(matcher), text))
		}
		slices.Sort(matchers) // Caddy loads them from a map
		p.path += "|" + strings.Join(matchers, " ")
	}
	return p
}

// withoutLaterPaths cuts the matcher for the directive's own routes to the four paths
// of the first release. A new route must not rename the site's cache and swarms.
func withoutLaterPaths(matcher any) any {
	const variable, released = "{http.request.orig_uri.path}", 4
	vars, ok := matcher.(*caddyhttp.VarsMatcher)
	if !ok || len(*vars) != 1 {
		return matcher
	}
	if paths := (*vars)[variable]; len(paths) > released && strings.HasSuffix(paths[0], "/client.js") {
		return caddyhttp.VarsMatcher{variable: paths[:released]}
	}
	return matcher
}

// hostMatchers returns those on the way to p.
func (p Place) hostMatchers() (all []caddyhttp.MatchHost) {
	for lists := json.NewDecoder(strings.NewReader(p.hostLists)); ; {
		var m caddyhttp.MatchHost
		if lists.Decode(&m) != nil {
			return all
		}
		all = append(all, m)
	}
}

// Serves reports whether a request for host may reach p.
func (p Place) Serves(host string) bool {
	r := (&http.Request{Host: host}).WithContext(context.WithValue(context.Background(), caddy.ReplacerCtxKey, caddy.NewReplacer()))
	matchers := p.hostMatchers()
	return matchers == nil || slices.ContainsFunc(matchers, func(m caddyhttp.MatchHost) bool { return m.Match(r) })
}

// SharesPort reports whether both are on one address and port.
func (p Place) SharesPort(other Place) bool {
	return slices.ContainsFunc(strings.Fields(p.ports), func(port string) bool { return slices.Contains(strings.Fields(other.ports), port) })
}
