package peer

import (
	neturl "net/url"
	"slices"
	"strings"

	"github.com/peeredge/peeredge/internal/manifest"
	"github.com/peeredge/peeredge/internal/wire"
)

// Address is where a segment is for this viewer: its own URL, with its own
// tokens, and perhaps a range of that file.
type Address struct {
	URL   string
	Range manifest.Range
}

// Lookup returns the message that asks about a, without an id.
func (a Address) Lookup() *wire.Lookup {
	_, rest, _ := strings.Cut(a.URL, "://")
	_, path, _ := strings.Cut(rest, "/")
	return &wire.Lookup{URL: "/" + path, Offset: a.Range.Offset, Length: max(a.Range.Length, 0)}
}

// split returns a URL's folder with its slash, its file name, and its query's parameters as written.
func split(url string) (folder, name string, parameters []string) {
	path, query, _ := strings.Cut(url, "?")
	cut := strings.LastIndexByte(path, '/') + 1
	for parameter := range strings.SplitSeq(query, "&") {
		if parameter != "" {
			parameters = append(parameters, parameter)
		}
	}
	return path[:cut], path[cut:], parameters
}

// compose returns where the player would ask for d, going by its latest URL in
// the same swarm. The result never leaves that URL's folder.
func compose(d wire.Description, latest string) (Address, bool) {
	outside, name, parameters := split(d.File)
	if latest == "" || outside != "" || strings.Trim(name, ".") == "" || strings.ContainsAny(d.File, `\#`) {
		return Address{}, false
	}
	folder, _, own := split(latest)
	given := len(parameters)
	for _, parameter := range own {
		if !slices.ContainsFunc(parameters[:given], func(other string) bool { return nameOf(other) == nameOf(parameter) }) {
			parameters = append(parameters, parameter)
		}
	}
	a := Address{URL: folder + name}
	if len(parameters) > 0 {
		a.URL += "?" + strings.Join(parameters, "&")
	}
	if d.Total > 0 {
		a.Range = manifest.Range{Offset: d.Offset, Length: d.Size}
	}
	return a, true
}

func nameOf(parameter string) string {
	name, _, _ := strings.Cut(reencoded(parameter), "=")
	return name
}

// reencoded gives one spelling to all that decode alike, since a description may come
// from a player that encoded the whole query anew.
func reencoded(parameter string) string {
	again := func(text string) string {
		if decoded, err := neturl.QueryUnescape(text); err == nil {
			text = decoded
		}
		return neturl.QueryEscape(text)
	}
	name, value, _ := strings.Cut(parameter, "=")
	return again(name) + "=" + again(value)
}

// Guessed reports whether a viewer that had asked for previous could have
// composed url from d.
func Guessed(d wire.Description, previous, url string) bool {
	guess, ok := compose(d, previous)
	folder, name, parameters := split(guess.URL)
	realFolder, realName, realParameters := split(url)
	for _, list := range [...][]string{parameters, realParameters} {
		for i, parameter := range list {
			list[i] = reencoded(parameter)
		}
		slices.Sort(list)
	}
	return ok && folder == realFolder && name == realName && slices.Equal(parameters, realParameters)
}
