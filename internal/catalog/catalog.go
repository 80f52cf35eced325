// Package catalog remembers what the manifests that the edge has read list.
package catalog

import (
	"net/url"
	"time"

	"github.com/peeredge/peeredge/internal/manifest"
)

type Catalog struct{}

func New(maxSegments int) *Catalog { return &Catalog{} }

type Source struct {
	Space               string
	URL                 *url.URL
	Name                func(u *url.URL) string
	Requested, Received time.Time
}

type Change struct {
	Restarted bool
	Dropped   []string
}

type Listing struct {
	Kind             manifest.Kind
	Range            manifest.Range
	Start, Duration  time.Duration
	Index            int64
	Rendition        string
	Playlist, Stream string
	Live             bool
	Window           time.Duration
	ListedAt         time.Time
	Pending          bool
}

func (c *Catalog) Imports(src Source) map[string]string          { return nil }
func (c *Catalog) Learn(src Source, m *manifest.Manifest) Change { return Change{} }
func (c *Catalog) Find(space, name string, offset int64, now time.Time) (Listing, bool) {
	return Listing{}, false
}
func (c *Catalog) Next(space, name string, offset int64, now time.Time) (manifest.Item, bool) {
	return manifest.Item{}, false
}
func (c *Catalog) Lists(space, rendition, name string, now time.Time) bool  { return false }
func (c *Catalog) LearnIndex(space, name string, offset int64, data []byte) {}
func (c *Catalog) WantsIndex(space, name string) (manifest.Range, bool) {
	return manifest.Range{}, false
}
func (c *Catalog) Stream(space, manifestName string) []string { return nil }
func (c *Catalog) Spaces() []string                           { return nil }
