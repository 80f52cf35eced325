package edge

import (
	"hash/maphash"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/peeredge/peeredge/internal/prefetch"
	"github.com/peeredge/peeredge/segstore"
)

// address is where a request is aimed.
type address struct {
	secure     bool
	host, root string
	// asked is the viewer's URL, and rewritten the one that the origin gets.
	asked, rewritten *url.URL
}

func (a address) route() prefetch.Route {
	return prefetch.Route{Asked: a.asked, Rewritten: a.rewritten}
}

// names are what an address is known by. All are cut from one string:
//
//	host path ? query \n scope \n host \n root \n scheme rewritten
type names struct {
	key segstore.Key
	// name is the path and query, as the catalog knows them, and space its space.
	name, space string
}

// folder returns the path up to its last slash.
func (n names) folder() string { return folderOf(n.name) }

func folderOf(name string) string {
	path, _, _ := strings.Cut(name, "?")
	return path[:strings.LastIndexByte(path, '/')+1]
}

// namer makes names, and leaves out of them what differs between viewers of one segment.
type namer struct {
	scope  string
	tokens []string
	paths  []*regexp.Regexp
}

func newNamer(c Config) namer {
	return namer{scope: c.Scope, tokens: slices.Concat(c.IgnoreQuery, c.OriginAuth), paths: c.IgnorePath}
}

// merges reports whether the namer leaves anything out that an origin may act on.
func (n namer) merges() bool { return len(n.tokens)+len(n.paths) > 0 }

// A spelling says how much of a URL its name keeps.
type spelling bool

const (
	merged spelling = false // without tokens
	full   spelling = true  // for manifests, which may hold their viewer's token
)

func (n namer) names(a address, s spelling) names {
	var scratch [384]byte
	b := appendHost(scratch[:0], a.host, a.secure)
	host := len(b)
	b = n.appendPath(b, a.asked, s)
	path := len(b)
	b = n.appendQuery(b, a.asked.RawQuery, s)
	query := len(b)
	b = append(append(append(b, '\n'), n.scope...), '\n')
	b = append(append(append(b, b[:host]...), '\n'), a.root...)
	space := len(b)
	b = append(b, "\nhttp"...)
	if a.secure {
		b = append(b, 's')
	}
	if r := a.rewritten; r.Path != a.asked.Path || r.RawPath != a.asked.RawPath || r.RawQuery != a.asked.RawQuery {
		b = n.appendQuery(n.appendPath(append(b, ' '), r, s), r.RawQuery, s)
	}
	text := string(b)
	return names{key: segstore.Key{Resource: text[:path], Variant: text[path:]}, name: text[host:query], space: text[query+1 : space]}
}

// name returns the catalog's name for a URL.
func (n namer) name(u *url.URL) string {
	return string(n.appendQuery(n.appendPath(nil, u, merged), u.RawQuery, merged))
}

func appendHost(b []byte, host string, secure bool) []byte {
	if secure {
		return append(b, strings.ToLower(strings.TrimSuffix(host, ":443"))...)
	}
	return append(b, strings.ToLower(strings.TrimSuffix(host, ":80"))...)
}

func (n namer) appendPath(b []byte, u *url.URL, s spelling) []byte {
	path := u.EscapedPath()
	if s == merged {
		path = n.withoutTokens(path)
	}
	if !strings.HasPrefix(path, "/") {
		b = append(b, '/')
	}
	return appendNormal(b, path)
}

// tokenMark keeps a token's place. Without it /paid_w1/a.ts, which no access rule
// covers, would have the name of /paid/a.ts.
const tokenMark = "%01"

func (n namer) withoutTokens(path string) string {
	for _, pattern := range n.paths {
		path = pattern.ReplaceAllStringFunc(path, func(token string) string {
			if token == "" {
				return ""
			}
			return tokenMark
		})
	}
	return path
}

func (n namer) appendQuery(b []byte, query string, s spelling) []byte {
	b = append(b, '?')
	if query == "" {
		return b
	}
	separator := ""
	for pair := range strings.SplitSeq(query, "&") {
		name := prefetch.Parameter(pair)
		if name == "CMCD" || s == merged && (strings.HasPrefix(name, "_HLS_") || slices.Contains(n.tokens, name)) {
			continue
		}
		b = appendNormal(append(b, separator...), pair)
		separator = "&"
	}
	return b
}

// appendNormal spells equal URLs alike (RFC 3986, 6.2.2), in printable ASCII.
func appendNormal(b []byte, s string) []byte {
	const digits = "0123456789ABCDEF"
	for i := 0; i < len(s); i++ {
		c := s[i]
		escape := c <= ' ' || c > '~'
		if c == '%' && i+2 < len(s) {
			if high, low := hexValue(s[i+1]), hexValue(s[i+2]); high >= 0 && low >= 0 {
				c, i = byte(high<<4|low), i+2
				escape = !unreserved(c)
			} else {
				escape = true
			}
		} else if c == '%' {
			escape = true
		}
		if escape {
			b = append(b, '%', digits[c>>4], digits[c&15])
		} else {
			b = append(b, c)
		}
	}
	return b
}

func hexValue(c byte) int {
	switch {
	case '0' <= c && c <= '9':
		return int(c - '0')
	case 'a' <= c|0x20 && c|0x20 <= 'f':
		return int(c|0x20-'a') + 10
	}
	return -1
}

func unreserved(c byte) bool {
	return 'a' <= c|0x20 && c|0x20 <= 'z' || '0' <= c && c <= '9' || c == '-' || c == '.' || c == '_' || c == '~'
}

var hashSeed = maphash.MakeSeed()

// hashOf gives tables a key of fixed size, since viewers choose how long a name is.
func hashOf(parts ...string) (sum uint64) {
	for _, part := range parts {
		sum = (sum<<7|sum>>57)*0x9e3779b97f4a7c15 ^ maphash.String(hashSeed, part)
	}
	return sum
}
