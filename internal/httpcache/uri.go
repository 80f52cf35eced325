package httpcache

import (
	"net/url"
	"strings"
)

// IsWeb reports whether u is an http or https URL with a host.
func IsWeb(u *url.URL) bool {
	web := u.Scheme == "http" || u.Scheme == "https"
	return web && u.Host != ""
}

// OriginOf returns the scheme, host and port of u in their normal form (RFC 9110, 4.3.1).
func OriginOf(u *url.URL) string {
	defaultPort := map[string]string{"http": ":80", "https": ":443"}[u.Scheme]
	return u.Scheme + "://" + strings.TrimSuffix(strings.ToLower(u.Host), defaultPort)
}
