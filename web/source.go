package web

import (
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode"
)

const maxSourceBytes = 8 << 10

// A sourceProblem is what the watch page says in place of a stream. It never quotes
// src, so that a link cannot put its own words on the site.
type sourceProblem struct{ Title, Cure string }

var (
	noSource = &sourceProblem{
		"No stream is named",
		"Give the path of an HLS playlist on this site. The address then ends in ?src=/film/index.m3u8, for example.",
	}
	badSource = &sourceProblem{
		"That is not a path on this site",
		"This page plays only this site’s own streams. Give a path that starts with one slash and has no host, backslash or “..”.",
	}
)

// watchSource returns the path and query that the parameter src names, escaped for a
// browser to ask for.
func watchSource(query string) (string, *sourceProblem) {
	src := sourceParameter(query)
	if src == "" {
		return "", noSource
	}
	src = escapeSource(src)
	escapedPath, _, _ := strings.Cut(src, "?")
	path, err := url.PathUnescape(escapedPath)
	if err != nil || len(src) > maxSourceBytes || src[0] != '/' || !staysOnSite(path) {
		return "", badSource
	}
	return src, nil
}

// sourceParameter decodes src. A program encodes all of the value. A person pastes a
// path, in which + is no space, and whose own query runs to the end of the address.
func sourceParameter(query string) string {
	_, rest, _ := strings.Cut("&"+query, "&src=")
	value, _, _ := strings.Cut(rest, "&")
	if !strings.HasPrefix(value, "/") {
		decoded, _ := url.QueryUnescape(escapeSource(value)) // it has no stray % any more
		return decoded
	}
	path, _, hasQuery := strings.Cut(value, "?")
	decoded, _ := url.PathUnescape(escapeSource(path))
	if hasQuery {
		return decoded + rest[len(path):]
	}
	return decoded
}

var escapeStart = regexp.MustCompile(`^%[0-9A-Fa-f]{2}`)

// escapeSource escapes only what cannot stand in a request, so that a signed URL keeps
// its signature. A # is part of a name, since a fragment means nothing to a player.
func escapeSource(text string) string {
	var escaped strings.Builder
	for i, c := range []byte(text) {
		isStrayPercent := c == '%' && !escapeStart.MatchString(text[i:])
		if c <= ' ' || c > '~' || isStrayPercent || strings.IndexByte(`"#<>\`, c) >= 0 {
			fmt.Fprintf(&escaped, "%%%02X", c)
		} else {
			escaped.WriteByte(c)
		}
	}
	return escaped.String()
}

// staysOnSite refuses a decoded path that a browser or a redirect could read as another host's.
func staysOnSite(path string) bool {
	isDots := func(element string) bool { return element == "." || element == ".." }
	return !strings.HasPrefix(path, "//") && !strings.Contains(path, `\`) &&
		!strings.ContainsFunc(path, unicode.IsControl) && !slices.ContainsFunc(strings.Split(path, "/"), isDots)
}

// WatchQuery returns the query at which the watch page plays the file with this path.
// It reports false if the page would refuse that path.
func WatchQuery(path string) (query string, ok bool) {
	src := strings.NewReplacer("%", "%25", "?", "%3F").Replace(path)
	query = "src=" + strings.NewReplacer("%2F", "/", "+", "%20").Replace(url.QueryEscape(src))
	_, problem := watchSource(query)
	return query, problem == nil
}
