// Package cachekey says what names a thing: its key in the store, its name in the
// catalog, and its row in a table. Keys are on disk, so their form must not change.
//
// It has no state, and must not know replies or who may have them.
package cachekey

import (
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/peeredge/peeredge/internal/prefetch"
	"github.com/peeredge/peeredge/segstore"
)

// Address is where a request is aimed.
type Address struct {
	Secure     bool
	Host, Root string
	// Asked is the viewer's URL, and Rewritten the one that the origin gets.
	Asked, Rewritten *url.URL
	// Reencodes says that the viewer's player encodes each listed query anew: see [Reencoded].
	Reencodes bool
}

// Route returns the URL before and after rewrites.
func (a Address) Route() prefetch.Route {
	return prefetch.Route{Asked: a.Asked, Rewritten: a.Rewritten}
}

// Names are what an address is known by. All are cut from one string, except a name whose query had to be decoded:
//
//	host path ? query \n scope \n host \n root \n scheme rewritten
type Names struct {
	Key segstore.Key
	// Name is the path and query, as the catalog knows them, and Space its space.
	Name, Space string
}

// Folder returns the path up to its last slash.
func (n Names) Folder() string { return FolderOf(n.Name) }

// FolderOf returns a name's path up to its last slash.
func FolderOf(name string) string {
	path, _, _ := strings.Cut(name, "?")
	return path[:strings.LastIndexByte(path, '/')+1]
}

// Namer makes names, and leaves out of them what differs between viewers of one segment.
type Namer struct {
	scope  string
	tokens []string
	paths  []*regexp.Regexp
}

// NewNamer returns one that leaves out these query parameters, and what these patterns match in a path.
func NewNamer(scope string, parameters []string, paths []*regexp.Regexp) Namer {
	return Namer{scope: scope, tokens: parameters, paths: paths}
}

// Query returns a raw query without its tokens.
func (n Namer) Query(raw string) string { return string(n.appendQuery(nil, raw, Merged)[1:]) }

// MergesPaths reports whether the namer leaves tokens out of paths.
func (n Namer) MergesPaths() bool { return n.paths != nil }

// Merges reports whether the namer leaves anything out that an origin may act on.
func (n Namer) Merges() bool { return len(n.tokens)+len(n.paths) > 0 }

// A Spelling says how much of a URL its name keeps.
type Spelling bool

// The spellings.
const (
	Merged Spelling = false // without tokens
	Full   Spelling = true  // for manifests, which may hold their viewer's token
)

// Names returns the key, the name and the space of an address.
func (n Namer) Names(a Address, s Spelling) Names {
	var scratch [384]byte
	b := appendHost(scratch[:0], a.Host, a.Secure)
	host := len(b)
	b = n.appendPath(b, a.Asked, s)
	path := len(b)
	b = n.appendQuery(b, a.Asked.RawQuery, s)
	query := len(b)
	b = append(append(append(b, '\n'), n.scope...), '\n')
	b = append(append(append(b, b[:host]...), '\n'), a.Root...)
	space := len(b)
	b = append(b, "\nhttp"...)
	if a.Secure {
		b = append(b, 's')
	}
	if r := a.Rewritten; r.Path != a.Asked.Path || r.RawPath != a.Asked.RawPath || r.RawQuery != a.Asked.RawQuery {
		b = n.appendQuery(n.appendPath(append(b, ' '), r, s), r.RawQuery, s)
	}
	text := string(b)
	return Names{Key: segstore.Key{Resource: text[:path], Variant: text[path:]}, Name: nameOf(text[host:query], path-host), Space: text[query+1 : space]}
}

// Name returns the catalog's name for a URL.
func (n Namer) Name(u *url.URL) string {
	path := n.appendPath(nil, u, Merged)
	return nameOf(string(n.appendQuery(path, u.RawQuery, Merged)), len(path))
}

// nameOf decodes the query that follows a path of this length.
func nameOf(spelled string, path int) string {
	if query := spelled[path:]; query != "?" {
		if named := namedQuery(query); named != query {
			return spelled[:path] + named
		}
	}
	return spelled
}

func appendHost(b []byte, host string, secure bool) []byte {
	if secure {
		return append(b, strings.ToLower(strings.TrimSuffix(host, ":443"))...)
	}
	return append(b, strings.ToLower(strings.TrimSuffix(host, ":80"))...)
}

func (n Namer) appendPath(b []byte, u *url.URL, s Spelling) []byte {
	path := u.EscapedPath()
	if s == Merged {
		path = n.WithoutTokens(path)
	}
	if !strings.HasPrefix(path, "/") {
		b = append(b, '/')
	}
	return appendNormal(b, path)
}

// TokenMark keeps a token's place. Without it /paid_w1/a.ts, which no access rule
// covers, would have the name of /paid/a.ts.
const TokenMark = "%01"

// WithoutTokens puts a mark in place of each token in a path.
func (n Namer) WithoutTokens(path string) string {
	for _, pattern := range n.paths {
		path = pattern.ReplaceAllStringFunc(path, func(token string) string {
			if token == "" {
				return ""
			}
			return TokenMark
		})
	}
	return path
}

func (n Namer) appendQuery(b []byte, query string, s Spelling) []byte {
	b = append(b, '?')
	if query == "" {
		return b
	}
	separator := ""
	for pair := range strings.SplitSeq(query, "&") {
		name := prefetch.Parameter(pair)
		isToken := s == Merged && (strings.HasPrefix(name, "_HLS_") || slices.Contains(n.tokens, name))
		if name == "CMCD" || isToken {
			continue
		}
		b = appendNormal(append(b, separator...), pair)
		separator = "&"
	}
	return b
}

// appendNormal spells equal URLs alike (RFC 3986, 6.2.2), in printable ASCII.
func appendNormal(b []byte, s string) []byte {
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
			b = appendEscaped(b, c)
		} else {
			b = append(b, c)
		}
	}
	return b
}

func appendEscaped(b []byte, c byte) []byte {
	const digits = "0123456789ABCDEF"
	return append(b, '%', digits[c>>4], digits[c&15])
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

// IsElsewhere reports whether u names another host than a's.
func (a Address) IsElsewhere(u *url.URL) bool {
	return u.Host != "" && (Address{Host: u.Host, Secure: a.Secure}).SiteName() != a.SiteName()
}
