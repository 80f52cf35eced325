package routes

import (
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/headers"
)

// ChangesCORSLater reports whether a `header` of the site may change who can read a
// reply after the handler has written it.
func (r *Route) ChangesCORSLater() bool {
	if r.server == nil {
		return false
	}
	routes := r.server.Routes
	if r.server.Errors != nil {
		routes = slices.Concat(routes, r.server.Errors.Routes)
	}
	return r.defersCORS(routes, 0)
}

func (r *Route) defersCORS(routes caddyhttp.RouteList, invokes int) bool {
	return slices.ContainsFunc(routes, func(route caddyhttp.Route) bool {
		if otherSite := route.Terminal && onlyHosts(route.MatcherSets) && !r.within(route, invokes); otherSite {
			return false
		}
		return slices.ContainsFunc(route.Handlers, func(handler caddyhttp.MiddlewareHandler) bool {
			depth := invokes
			if inner, onError, ok := r.nested(handler, &depth); ok {
				return r.defersCORS(slices.Concat(inner, onError), depth)
			}
			changer, ok := handler.(*headers.Handler)
			return ok && isDeferred(changer.Response) && namesCORS(changer.Response.HeaderOps)
		})
	})
}

func isDeferred(ops *headers.RespHeaderOps) bool {
	return ops != nil && ops.HeaderOps != nil && (ops.Deferred || ops.Require != nil)
}

// namesCORS takes a name with a wildcard or a placeholder for one that may match.
func namesCORS(ops *headers.HeaderOps) bool {
	names := slices.Clone(ops.Delete)
	for _, fields := range []map[string][]string{ops.Add, ops.Set} {
		for name := range fields {
			names = append(names, name)
		}
	}
	for name := range ops.Replace {
		names = append(names, name)
	}
	return slices.ContainsFunc(names, func(name string) bool {
		const field = "access-control-allow-origin"
		fixedPart := strings.ToLower(strings.Trim(name, "*"))
		return strings.Contains(name, "{") || strings.Contains(field, fixedPart)
	})
}
