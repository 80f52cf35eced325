// Package manifest reads HLS playlists and DASH MPDs into one model.
package manifest

import (
	"errors"
	"iter"
	"net/url"
	"time"
)

// Defaults for Limits.
const (
	DefaultBytes    = 16 << 20
	DefaultSegments = 500_000
	DefaultDepth    = 64
)

// Limits bounds the work spent on one manifest. A zero field takes its default.
type Limits struct {
	Bytes    int64
	Segments int
	Depth    int
}

// Options adjusts Parse.
type Options struct {
	Limits  Limits
	Now     time.Time
	Imports map[string]string
}

// Kind says what a listed URL is for.
type Kind uint8

// The kinds of thing that a manifest lists.
const (
	KindSegment Kind = iota
	KindInit
	KindPart
	KindPlaylist
	KindKey
)

func (k Kind) String() string { return [...]string{"segment", "init", "part", "playlist", "key"}[k] }

// Range is a run of bytes.
type Range struct{ Offset, Length int64 }

// Item is one thing that a manifest lists.
type Item struct {
	Kind            Kind
	URL             string
	Range           Range
	Start, Duration time.Duration
}

// Rendition is one encoding of a stream.
type Rendition struct{}

// Manifest is a playlist or an MPD.
type Manifest struct {
	Live, Multivariant           bool
	TargetDuration, UpdatePeriod time.Duration
	Renditions                   []*Rendition
}

// Items yields all that m lists.
func (m *Manifest) Items(now time.Time) iter.Seq[Item] { return func(func(Item) bool) {} }

// Sniff reports whether prefix starts a manifest.
func Sniff(prefix []byte) bool { return len(prefix) >= 7 && string(prefix[:7]) == "#EXTM3U" }

// Parse reads a manifest.
func Parse(data []byte, base *url.URL, opts Options) (*Manifest, error) {
	return nil, errors.ErrUnsupported
}
