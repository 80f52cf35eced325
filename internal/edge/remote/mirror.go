package remote

import (
	"net/url"
	"slices"
	"strings"

	"github.com/peeredge/peeredge/internal/catalog"
	"github.com/peeredge/peeredge/internal/cdn"
	"github.com/peeredge/peeredge/internal/edge/cache"
	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/manifest"
)

// Mirror takes a manifest that the directive's own origin gave. The catalog keeps hosts
// apart, so it learns the manifest once more for each CDN whose files that lists.
func (m *Media) Mirror(from *cache.Request, src catalog.Source, read *manifest.Manifest) {
	m.mirror(m.Sharer.Swarm.Site(from.Host), src, read)
}

// mirror gives the manifest a name outside every folder of the CDN. So the CDN's own
// manifests have precedence over it, and it decides neither what is media nor for how long.
func (m *Media) mirror(site string, src catalog.Source, read *manifest.Manifest) {
	home := src.URL
	for _, origin := range m.cdn.Origins() {
		// The playlists of a multivariant one may turn out to list files there.
		wanted := read.Multivariant || listsFilesAt(read, origin)
		u, err := url.Parse(mirrorURL(origin, home))
		if !wanted || origin == cdn.Origin(home) || err != nil {
			continue
		}
		at := cachekey.AddressOf(u)
		at.Root = site
		namer := m.Cache.Origin.Namer
		src.URL, src.Space, src.Name = u, namer.Names(at, cachekey.Merged).Space, namer.Name
		m.Cache.Mirror(src, withMirroredPlaylists(read, origin))
	}
}

func mirrorURL(origin string, u *url.URL) string {
	return origin + cachekey.MirrorName(cachekey.AddressOf(u).SiteName(), u.RequestURI())
}

// withMirroredPlaylists lets a multivariant playlist find its own, for their qualities and their stream's name.
func withMirroredPlaylists(read *manifest.Manifest, origin string) *manifest.Manifest {
	if !read.Multivariant {
		return read
	}
	mirrored := *read
	mirrored.Renditions = nil
	for _, r := range read.Renditions {
		if u, err := url.Parse(r.Playlist); err == nil && r.Playlist != "" && cdn.Origin(u) != origin {
			moved := *r
			moved.Playlist, r = mirrorURL(origin, u), &moved
		}
		mirrored.Renditions = append(mirrored.Renditions, r)
	}
	return &mirrored
}

func listsFilesAt(read *manifest.Manifest, origin string) bool {
	// Most URLs start as the one before them did, and need no parsing.
	elsewhere := "\x00"
	isThere := func(item manifest.Item) bool {
		if strings.HasPrefix(item.URL, elsewhere) {
			return false
		}
		u, err := url.Parse(item.URL)
		if err != nil {
			return false
		}
		elsewhere = u.Scheme + "://" + u.Host + "/"
		return cdn.Origin(u) == origin
	}
	return slices.ContainsFunc(read.Renditions, func(r *manifest.Rendition) bool {
		templateIsThere := r.Template != nil && r.Template.Len() > 0 && isThere(r.Template.Item(0))
		return templateIsThere || slices.ContainsFunc(r.Segments, isThere) || slices.ContainsFunc(r.Parts, isThere) || slices.ContainsFunc(r.Inits, isThere)
	})
}
