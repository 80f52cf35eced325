package edge

import (
	"errors"
	"maps"
	"net/url"
	"path"
	"slices"
	"strings"
)

// maxPrefixes is where a stream's prefixes give way to one that they all have.
const maxPrefixes = 64

// Cache returns the cache that e keeps its media in.
func (e *Edge) Cache() *Cache { return e.cache }

// HostOf spells u's host as [Cache.Hosts] does.
func HostOf(u *url.URL) string { return addressOf(u).siteName() }

// Hosts lists those at which manifests have been read.
func (c *Cache) Hosts() (hosts []string) {
	for _, space := range c.catalog.Spaces() {
		_, rest, _ := strings.Cut(space, "\n")
		host, _, _ := strings.Cut(rest, "\n")
		hosts = append(hosts, host)
	}
	slices.Sort(hosts)
	return slices.Compact(hosts)
}

// StreamPrefixes sums up the stream at u, for [Cache.PurgeUnread] on another edge: what
// the paths of its files have in common, in each folder and for each extension.
func (c *Cache) StreamPrefixes(u *url.URL) []string {
	common := map[[2]string]string{}
	for _, name := range c.streamNames(u) {
		name, _, _ = strings.Cut(name, "?")
		kind := [2]string{folderOf(name), path.Ext(name)}
		if earlier, ok := common[kind]; ok {
			name = commonPrefix(earlier, name)
		}
		common[kind] = name
	}
	prefixes := slices.Sorted(maps.Values(common))
	if len(prefixes) > maxPrefixes {
		return []string{commonPrefix(prefixes[0], prefixes[len(prefixes)-1])}
	}
	return prefixes
}

// commonPrefix never ends inside a percent-escape.
func commonPrefix(a, b string) string {
	n := 0
	for n < min(len(a), len(b)) && a[n] == b[n] {
		n++
	}
	if i := strings.LastIndexByte(a[:n], '%'); i >= 0 && i+3 > n {
		n = i
	}
	return a[:n]
}

// PurgeUnread removes a stream whose manifest, at u, has not been read since the start.
// The disk may hold it all the same.
func (c *Cache) PurgeUnread(u *url.URL, prefixes []string) (int, error) {
	var all []*url.URL
	for _, prefix := range prefixes {
		if p, err := url.ParseRequestURI(prefix); err == nil {
			p.Scheme, p.Host = u.Scheme, u.Host
			all = append(all, p)
		}
	}
	manifests, err := c.PurgeURL(u)
	if len(all) == 0 {
		return manifests, err
	}
	others, othersErr := c.purgePrefixes(all)
	return manifests + others, errors.Join(err, othersErr)
}
