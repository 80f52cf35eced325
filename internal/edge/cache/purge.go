package cache

import (
	"errors"
	"maps"
	"net/url"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/segstore"
)

// PurgeURL removes all that is stored for u, at its own host and on the sites, and
// returns the number of entries. A URL without a query stands for its path under any query.
func (c *Cache) PurgeURL(u *url.URL, sites ...Site) (int, error) {
	at, names, paths := newPurgeScope(u, sites), map[string]bool{}, map[string]bool{}
	for _, name := range c.spellings(u) {
		names[name], paths[cachekey.PathOf(name)] = true, true
	}
	match := func(key segstore.Key, _ *Record) bool {
		path, reached := at.pathOf(key)
		return reached && (u.RawQuery == "" && paths[path] || names[path+cachekey.NamedQuery(key)])
	}
	hosts, complete := c.hosts.within(at)
	if !complete {
		return c.purgeEverywhere(match)
	}
	var resources []string
	for _, host := range hosts {
		for path := range paths {
			resources = append(resources, host+path)
		}
	}
	return c.purgeRecords(resources, match)
}

// PurgePrefix removes all whose URL starts with u, at its own host and on the sites.
func (c *Cache) PurgePrefix(u *url.URL, sites ...Site) (int, error) {
	at, under := newPurgeScope(u, sites), c.prefixMatcher([]*url.URL{u})
	return c.purgeEverywhere(func(key segstore.Key, _ *Record) bool {
		path, reached := at.pathOf(key)
		return reached && under(path)
	})
}

func (c *Cache) prefixMatcher(all []*url.URL) func(path string) bool {
	var prefixes []string
	for _, u := range all {
		for _, name := range c.spellings(u) {
			prefixes = append(prefixes, cleanPath(cachekey.PathOf(name)))
		}
	}
	return func(path string) bool {
		path = cleanPath(path)
		return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(path, prefix) })
	}
}

// ErrUnknownStream means that no edge has read the manifest since it started.
var ErrUnknownStream = errors.New("no such manifest has been served since the server started; request it once, or purge by prefix")

// PurgeStream removes the manifest at u, the playlists under it, and all that they
// list, under any query, at u's host and on the sites.
func (c *Cache) PurgeStream(u *url.URL, sites ...Site) (int, error) {
	at := newPurgeScope(u, sites)
	listed := c.streamNames(u, at)
	if len(listed) == 0 {
		return 0, ErrUnknownStream
	}
	paths, namers := map[string]bool{}, c.namers()
	for file := range listed {
		paths[cleanPath(cachekey.PathOf(file.name))] = true
	}
	// A manifest is stored with its viewer's tokens.
	inStream := func(path string) bool {
		return slices.ContainsFunc(namers, func(n cachekey.Namer) bool { return paths[cleanPath("/"+n.WithoutTokens(path))] })
	}
	return c.purgeEverywhere(func(key segstore.Key, _ *Record) bool {
		path, reached := at.pathOf(key)
		if !reached || !inStream(path) {
			return false
		}
		if listed[listedName{cachekey.SpaceOf(key), path + cachekey.NamedQuery(key)}] {
			return true
		}
		// One script may serve every title, and another title may be known only at this host.
		other, found := c.listerOf(key, path)
		return !found || inStream(other)
	})
}

// listerOf returns the path of the manifest that has precedence for a stored file.
func (c *Cache) listerOf(key segstore.Key, path string) (manifest string, found bool) {
	l, found := c.Catalog.Find(cachekey.SpaceOf(key), path+cachekey.NamedQuery(key), 0, time.Now())
	return cachekey.PathOf(l.Playlist), found && l.Rendition != ""
}

type listedName struct{ space, name string }

// streamNames returns the catalog's names for all that PurgeStream removes.
func (c *Cache) streamNames(u *url.URL, at *purgeScope) map[listedName]bool {
	listed := map[listedName]bool{}
	for _, space := range c.Catalog.Spaces() {
		if at.covers(cachekey.HomeOf(space)) {
			for _, spelling := range c.spellings(u) {
				for _, name := range c.Catalog.Stream(space, spelling) {
					listed[listedName{space, name}] = true
				}
			}
		}
	}
	return listed
}

// cleanPath gives one spelling to the escaped paths that a file server takes for one.
func cleanPath(escaped string) string {
	if text, err := url.PathUnescape(escaped); err == nil {
		escaped = text
	}
	// The mark keeps the end of a prefix, such as "/a/" or "/a/.", as it is.
	return strings.TrimSuffix(path.Clean(escaped+"\x00"), "\x00")
}

// purgeNames removes the segments that the catalog knows by these names.
func (c *Cache) purgeNames(space string, names []string) (int, error) {
	host, wanted, resources := cachekey.HomeOf(space).Host, map[string]bool{}, map[string]bool{}
	for _, name := range names {
		wanted[host+name], resources[host+cachekey.PathOf(name)] = true, true
	}
	return c.purgeRecords(slices.Collect(maps.Keys(resources)), func(key segstore.Key, _ *Record) bool {
		return wanted[key.Resource+cachekey.NamedQuery(key)] && cachekey.SpaceOf(key) == space
	})
}

// PurgeResource removes all variants of one resource.
func (c *Cache) PurgeResource(resource string) (int, error) {
	return c.purgeRecords([]string{resource}, func(key segstore.Key, _ *Record) bool { return key.Resource == resource })
}

// purgeEverywhere reads the label of each file on disk, and so learns of all hosts.
func (c *Cache) purgeEverywhere(match func(segstore.Key, *Record) bool) (int, error) {
	removed, err := c.purgeRecords(nil, func(key segstore.Key, r *Record) bool {
		c.hosts.add(cachekey.HomeOf(cachekey.SpaceOf(key)))
		return match(key, r)
	})
	if err == nil {
		c.hosts.scanned.Store(true)
	}
	return removed, err
}

// purgeRecords gives match no record for a fill that is under way.
func (c *Cache) purgeRecords(within []string, match func(segstore.Key, *Record) bool) (int, error) {
	c.Fills.closeMatching(func(key segstore.Key) bool { return match(key, nil) })
	return c.Store.Purge(within, match)
}

func (c *Cache) namers() []cachekey.Namer {
	namers := []cachekey.Namer{{}}
	c.clients.Range(func(e, _ any) bool {
		if n := e.(*Client).Origin.Namer; n.Merges() {
			namers = append(namers, n)
		}
		return true
	})
	return namers
}

// spellings returns the names that u may be stored under, with and without tokens.
func (c *Cache) spellings(u *url.URL) []string {
	all := []string{cachekey.Namer{}.Names(cachekey.AddressOf(u), cachekey.Full).Name}
	for _, n := range c.namers() {
		all = append(all, n.Name(u))
	}
	return all
}
