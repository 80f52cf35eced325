// Package cdn is the edge's only way to somebody else's CDN. It owns the prefixes
// that the operator has listed, and sends no request to any other URL.
//
// It must not know Caddy, the cache or the tracker.
package cdn

import (
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/peeredge/peeredge/internal/manifest"
)

const maxPrefixes = 32

// Prefixes are the folders that remote_media lists. The zero value covers nothing.
type Prefixes []prefix

type prefix struct {
	origin string
	// folders are decoded, and path is how a browser spells them.
	folders []string
	path    string
}

// Parse takes each text for a folder, whether or not it ends in a slash.
func Parse(texts []string) (all Prefixes, err error) {
	if len(texts) > maxPrefixes {
		return nil, fmt.Errorf("lists %d URLs: want %d at most; list a folder above them", len(texts), maxPrefixes)
	}
	for _, text := range texts {
		if authority, _, _ := strings.Cut(strings.Replace(text, "//", "", 1), "/"); strings.Contains(authority, "@") {
			return nil, errors.New("has a user name or password, which every viewer would be sent: want a URL without")
		}
		p, err := parsePrefix(text)
		if err != nil {
			shown, _, _ := strings.Cut(text, "?") // a query may hold a token
			return nil, fmt.Errorf("%q: %w", shown, err)
		}
		all = append(all, p)
	}
	return all, nil
}

func parsePrefix(text string) (prefix, error) {
	if strings.ContainsAny(text, "*{}") {
		return prefix{}, errors.New("want a folder without a wildcard or a placeholder, such as https://cdn.example.com/videos/")
	}
	u, err := url.Parse(text)
	switch {
	case err != nil || Origin(u) == "":
		return prefix{}, errors.New("want an http or https URL with a host in ASCII, such as https://cdn.example.com/videos/")
	case strings.ContainsAny(text, "?#"):
		return prefix{}, errors.New("want a folder without a query; name tokens in origin_auth or ignore_query")
	}
	p := prefix{origin: Origin(u), path: strings.TrimSuffix(u.EscapedPath(), "/") + "/"}
	if !manifest.Plain(p.path[1:]) || !staysInside(p.path) {
		return prefix{}, errors.New("want a path without dot segments, empty folders or encoded slashes")
	}
	names := split(p.path)
	p.folders = names[:len(names)-1]
	return p, nil
}

var hostSyntax = regexp.MustCompile(`^([a-z0-9_-]+(\.[a-z0-9_-]+)*\.?|\[[0-9a-f:.]+\])$`)

// Origin returns u's scheme, host and port as a browser writes them. It is empty unless
// u is a plain HTTP or HTTPS URL.
func Origin(u *url.URL) string {
	usual := map[string]uint64{"http": 80, "https": 443}[u.Scheme]
	host := strings.ToLower(strings.TrimSuffix(u.Host, ":"+u.Port()))
	if usual == 0 || u.User != nil || u.Opaque != "" || !hostSyntax.MatchString(host) {
		return ""
	}
	if u.Port() != "" {
		port, err := strconv.ParseUint(u.Port(), 10, 16)
		if err != nil || port == 0 {
			return ""
		}
		if port != usual {
			host += ":" + strconv.FormatUint(port, 10)
		}
	}
	return u.Scheme + "://" + host
}

// Covers reports whether u is below a prefix, however the CDN decodes its path.
func (all Prefixes) Covers(u *url.URL) bool {
	origin, path := Origin(u), u.EscapedPath()
	if !strings.HasPrefix(path, "/") || !staysInside(path) {
		return false
	}
	names := split(path)
	return slices.ContainsFunc(all, func(p prefix) bool {
		return p.origin == origin && len(names) > len(p.folders) && slices.Equal(names[:len(p.folders)], p.folders)
	})
}

// staysInside reports whether no server would take an escaped path to lead upwards, or
// to end early. An encoded slash does neither, and some tokens have one.
func staysInside(path string) bool {
	const deepestEncoding = 4
	if manifest.Climbs(path) {
		return false
	}
	for range deepestEncoding {
		decoded, err := url.PathUnescape(path)
		if err != nil || decoded == path {
			break
		}
		path = decoded
	}
	return utf8.ValidString(path) && !strings.ContainsFunc(path, func(r rune) bool { return r < ' ' || r == '\\' })
}

// split returns the decoded names in an escaped, absolute path.
func split(path string) []string {
	names := strings.Split(path[1:], "/")
	for i := range names {
		names[i], _ = url.PathUnescape(names[i]) // EscapedPath gave it
	}
	return names
}

// Strings returns the prefixes as a browser spells URLs. Each ends in a slash.
func (all Prefixes) Strings() (texts []string) {
	for _, p := range all {
		texts = append(texts, p.origin+p.path)
	}
	return texts
}

// Origins returns the scheme, host and port of each prefix, without repeats.
func (all Prefixes) Origins() (origins []string) {
	for _, p := range all {
		origins = append(origins, p.origin)
	}
	slices.Sort(origins)
	return slices.Compact(origins)
}
