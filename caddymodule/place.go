package caddymodule

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
)

// A place is where a handler stands in a config: its ports and the matchers on
// the way to it. That identifies it across reloads and restarts, while other
// sites and routes come and go.
type place struct {
	ports, path, hosts string
	// twin tells handlers apart whose places are otherwise alike.
	twin int
	// personalised says that a map or a login may come earlier.
	personalised bool
}

// scope is for cache keys, which hold the host already. So a site keeps its cache
// when it gains another name.
func (p place) scope() string { return digest(p.ports, p.route()) }

// route is the same on edges that listen on other addresses.
func (p place) route() string { return digest(p.path, strconv.Itoa(p.twin)) }

func (p place) name() string { return digest(p.scope(), p.hosts) }

func digest(parts ...string) string {
	sum := sha256.Sum256([]byte(strings.Join(parts, "\n")))
	return base64.RawURLEncoding.EncodeToString(sum[:9])
}

// placesOf finds each handler in its server's routes.
func placesOf(handlers []*Handler) map[*Handler]place {
	places := map[*Handler]place{}
	for _, h := range handlers {
		if _, found := places[h]; found {
			continue
		}
		var at place
		if s := h.server; s != nil {
			at.ports = portsOf(s)
			walk(s.Routes, at, places)
			walkErrors(s.Errors, at, places)
			for _, name := range slices.Sorted(maps.Keys(s.NamedRoutes)) {
				walk(caddyhttp.RouteList{*s.NamedRoutes[name]}, place{ports: at.ports, path: "&" + name, personalised: true}, places)
			}
		}
		if _, found := places[h]; !found { // inside a handler of another plugin
			at.personalised = true
			places[h] = at
		}
	}
	twins := map[place]int{}
	for _, h := range handlers {
		at := places[h]
		alike := place{ports: at.ports, path: at.path, hosts: at.hosts}
		at.twin = twins[alike]
		places[h] = at
		twins[alike]++
	}
	return places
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

func walk(routes caddyhttp.RouteList, from place, places map[*Handler]place) {
	for _, route := range routes {
		at := from.behind(route.MatcherSets)
		from.personalised = from.personalised || personalises(route)
		at.personalised = from.personalised
		for _, handler := range route.Handlers {
			switch handler := handler.(type) {
			case *Handler:
				places[handler] = at
			case *caddyhttp.Subroute:
				walk(handler.Routes, at, places)
				walkErrors(handler.Errors, at, places)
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

func walkErrors(errors *caddyhttp.HTTPErrorConfig, from place, places map[*Handler]place) {
	if errors != nil {
		from.path += "!errors"
		walk(errors.Routes, from, places)
	}
}

func (p place) behind(sets caddyhttp.MatcherSets) place {
	for _, set := range sets {
		var matchers []string
		for _, matcher := range set {
			text, _ := json.Marshal(matcher) // what cannot be marshalled is told apart as a twin
			if _, isHost := matcher.(*caddyhttp.MatchHost); isHost {
				p.hosts += string(text)
				text = nil
			}
			matchers = append(matchers, fmt.Sprintf("%s%s", caddy.GetModuleName(matcher), text))
		}
		slices.Sort(matchers) // Caddy loads them from a map
		p.path += "|" + strings.Join(matchers, " ")
	}
	return p
}
