package edge

import (
	"errors"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/peeredge/peeredge/segstore"
)

// PurgeURL removes all that is stored for u, and returns the number of entries.
// A URL without a query stands for its path under any query.
func (c *Cache) PurgeURL(u *url.URL) (removed int, err error) {
	seen := map[segstore.Key]bool{}
	for _, n := range c.spellings(u) {
		if key := (segstore.Key{Resource: n.key.Resource, Variant: queryOf(n.key)}); !seen[key] {
			seen[key] = true
			if u.RawQuery == "" {
				key.Variant = ""
			}
			count, err := c.purgeResources([]string{key.Resource}, key.Variant)
			if removed += count; err != nil {
				return removed, err
			}
		}
	}
	return removed, nil
}

// PurgePrefix removes all whose URL starts with u.
func (c *Cache) PurgePrefix(u *url.URL) (int, error) { return c.purgePrefixes([]*url.URL{u}) }

func (c *Cache) purgePrefixes(all []*url.URL) (int, error) {
	var prefixes []string
	for _, u := range all {
		for _, n := range c.spellings(u) {
			prefixes = append(prefixes, n.key.Resource)
		}
	}
	return c.purge(nil, func(key segstore.Key) bool {
		return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(key.Resource, prefix) })
	})
}

// ErrUnknownStream means that no edge has read the manifest since it started.
var ErrUnknownStream = errors.New("no such manifest has been served since the server started; request it once, or purge by prefix")

// PurgeStream removes the manifest at u, the playlists under it, and all that they list.
func (c *Cache) PurgeStream(u *url.URL) (int, error) {
	host, listed := HostOf(u), c.streamNames(u)
	if len(listed) == 0 {
		return 0, ErrUnknownStream
	}
	// A manifest is stored with its viewer's tokens, so only its path is known.
	paths, resources := setOf(host, listed, false), setOf(host, listed, true)
	var namers []namer
	for _, n := range c.namers() {
		if n.paths != nil {
			namers = append(namers, n)
		}
	}
	within := slices.Collect(maps.Keys(paths))
	if namers != nil {
		within = nil // a token in the path may be anything
	}
	return c.purgeRecords(within, func(key segstore.Key, r *record) bool {
		if r != nil && !r.Manifest {
			return resources[key.Resource+queryOf(key)]
		}
		return paths[key.Resource] || slices.ContainsFunc(namers, func(n namer) bool {
			path, sameHost := strings.CutPrefix(key.Resource, host+"/")
			return sameHost && paths[host+"/"+strings.TrimPrefix(n.withoutTokens("/"+path), "/")]
		})
	})
}

// streamNames returns the catalog's names for all that PurgeStream removes.
func (c *Cache) streamNames(u *url.URL) (listed []string) {
	for _, space := range c.catalog.Spaces() {
		if _, rest, _ := strings.Cut(space, "\n"); strings.HasPrefix(rest, HostOf(u)+"\n") {
			for _, n := range c.spellings(u) {
				listed = append(listed, c.catalog.Stream(space, n.name)...)
			}
		}
	}
	return listed
}

// setOf returns the resources that the catalog's names stand for.
func setOf(host string, names []string, withQuery bool) map[string]bool {
	set := make(map[string]bool, len(names))
	for _, name := range names {
		if !withQuery {
			name, _, _ = strings.Cut(name, "?")
		}
		set[host+name] = true
	}
	return set
}

// purgeNames removes the segments that the catalog knows by these names.
func (c *Cache) purgeNames(host string, names []string) (int, error) {
	wanted := setOf(host, names, true)
	return c.purge(slices.Collect(maps.Keys(setOf(host, names, false))), func(key segstore.Key) bool {
		return wanted[key.Resource+queryOf(key)]
	})
}

// purgeResources removes the variants with this query, or all if it is empty.
func (c *Cache) purgeResources(resources []string, query string) (int, error) {
	return c.purge(resources, func(key segstore.Key) bool {
		return slices.Contains(resources, key.Resource) && (query == "" || queryOf(key) == query)
	})
}

func (c *Cache) purge(within []string, match func(segstore.Key) bool) (int, error) {
	return c.purgeRecords(within, func(key segstore.Key, _ *record) bool { return match(key) })
}

// purgeRecords gives match no record for a fill that is under way.
func (c *Cache) purgeRecords(within []string, match func(segstore.Key, *record) bool) (int, error) {
	c.fills.closeMatching(func(key segstore.Key) bool { return match(key, nil) })
	return c.store.Purge(within, match)
}

func addressOf(u *url.URL) address {
	return address{secure: u.Scheme == "https", host: u.Host, asked: u, rewritten: u}
}

func (c *Cache) namers() []namer {
	namers := []namer{{}}
	c.edges.Range(func(e, _ any) bool {
		if n := e.(*Edge).namer; n.merges() {
			namers = append(namers, n)
		}
		return true
	})
	return namers
}

// spellings returns the names that u may be stored under, with and without tokens.
func (c *Cache) spellings(u *url.URL) []names {
	all := []names{namer{}.names(addressOf(u), full)}
	for _, n := range c.namers() {
		all = append(all, n.names(addressOf(u), merged))
	}
	return all
}
