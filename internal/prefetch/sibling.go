package prefetch

import (
	"net/url"
	"regexp"
	"slices"
	"strings"
)

// Route is a URL that a viewer asked for, and what rewrites made of it.
type Route struct{ Asked, Rewritten *url.URL }

// Tokens says which parts of a URL differ between viewers.
type Tokens struct {
	// Viewer names the query parameters that are taken from the viewer's URL.
	Viewer []string
	// Listed names those that may be signed file by file. They are taken from
	// the viewer's URL only if the manifest gives none.
	Listed []string
	Paths  []*regexp.Regexp
}

// Predictable reports whether the rewrite left the file name alone, and at most
// removed query parameters. Only then is a sibling's route known.
func (r Route) Predictable() bool {
	if r.Asked.Path != r.Rewritten.Path && fileOf(r.Asked.Path) != fileOf(r.Rewritten.Path) {
		return false
	}
	if r.Asked.RawQuery == r.Rewritten.RawQuery {
		return true
	}
	asked := pairs(r.Asked.RawQuery)
	return !slices.ContainsFunc(pairs(r.Rewritten.RawQuery), func(pair string) bool { return !slices.Contains(asked, pair) })
}

// A Step leads from one folder to another: so many levels up, and then down.
type Step struct{ Up, Down int }

// Between returns the step between two folders, and the deepest that holds both.
func Between(from, to string) (s Step, common string) {
	for common = from; !strings.HasPrefix(to, common); s.Up++ {
		common = strings.TrimSuffix(common, tail(common, 1))
	}
	s.Down = strings.Count(to[len(common):], "/")
	return s, common
}

// Sibling returns the route that this viewer's request would take for the file
// that listed names, a step away. Listed may hold another viewer's tokens. It
// reports false if the step leaves the part of the path that the rewrite kept.
func (r Route) Sibling(listed *url.URL, step Step, t Tokens) (Route, bool) {
	file, own := tail(listed.EscapedPath(), step.Down), tail(r.Asked.EscapedPath(), step.Up)
	if step.Up > 0 && own != tail(r.Rewritten.EscapedPath(), step.Up) {
		return Route{}, false
	}
	for _, pattern := range t.Paths {
		if token := pattern.FindString(own); token != "" {
			file = pattern.ReplaceAllLiteralString(file, token)
		}
	}
	query := pairs(listed.RawQuery)
	for _, pair := range pairs(r.Asked.RawQuery) {
		name := Parameter(pair)
		i := slices.IndexFunc(query, named(name))
		viewer := slices.Contains(t.Viewer, name)
		switch isToken := viewer || slices.Contains(t.Listed, name); {
		case i >= 0 && viewer:
			query[i] = pair
		case i < 0 && isToken:
			query = append(query, pair)
		}
	}
	asked := withFile(r.Asked, step.Up, file, query)
	before, after := pairs(r.Asked.RawQuery), pairs(r.Rewritten.RawQuery)
	query = slices.DeleteFunc(query, func(pair string) bool {
		same := named(Parameter(pair))
		return slices.ContainsFunc(before, same) && !slices.ContainsFunc(after, same)
	})
	return Route{Asked: asked, Rewritten: withFile(r.Rewritten, step.Up, file, query)}, true
}

// Mentions reports whether value may have been made from the file's name, and
// so would be wrong for a sibling.
func (r Route) Mentions(value string) bool {
	file := fileOf(r.Asked.Path)
	stem, _, _ := strings.Cut(file, ".")
	// A short stem, such as "1", is in many an address by chance.
	holdsLongStem := len(stem) > 3 && strings.Contains(value, stem)
	isNumberInName := strings.ContainsAny(value, "0123456789") && strings.Contains(file, value)
	return strings.Contains(value, file) || strings.HasSuffix(value, "/"+stem) || holdsLongStem || isNumberInName
}

// Parameter returns the name in one "name=value" of a query.
func Parameter(pair string) string {
	name, _, _ := strings.Cut(pair, "=")
	if decoded, err := url.QueryUnescape(name); err == nil {
		return decoded
	}
	return name
}

func named(name string) func(pair string) bool {
	return func(pair string) bool { return Parameter(pair) == name }
}

func pairs(query string) []string {
	if query == "" {
		return nil
	}
	return strings.Split(query, "&")
}

func fileOf(path string) string { return tail(path, 0) }

// tail returns the file's name and so many folders before it.
func tail(path string, folders int) string {
	start := len(path) + 1
	for ; folders >= 0 && start > 0; folders-- {
		start = strings.LastIndexByte(path[:start-1], '/') + 1
	}
	return path[start:]
}

func withFile(u *url.URL, up int, escapedFile string, query []string) *url.URL {
	escaped := u.EscapedPath()
	escaped = strings.TrimSuffix(escaped, tail(escaped, up)) + escapedFile
	path, _ := url.PathUnescape(escaped) // both parts come from EscapedPath
	sibling := &url.URL{Path: path, RawQuery: strings.Join(query, "&")}
	if sibling.EscapedPath() != escaped {
		sibling.RawPath = escaped
	}
	return sibling
}
