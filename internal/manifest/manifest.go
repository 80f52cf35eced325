// Package manifest reads HLS playlists and DASH MPDs into one model of
// renditions and the things they list, with URLs as a browser would request them.
//
// It does no I/O, keeps no state and writes nothing that a player gets. It must not
// know of caches, viewers or earlier versions of the manifest that it is given.
package manifest

import (
	"iter"
	"strconv"
	"time"
)

// Format names a manifest's syntax.
type Format string

// The formats that Parse reads.
const (
	HLS  Format = "HLS"
	DASH Format = "DASH"
)

// patchFormat is that of an MPD patch, which ParsePatch reads.
const patchFormat Format = "MPD patch"

// Kind says what a listed URL is for.
type Kind uint8

// The kinds of thing that a manifest lists. KindKey covers licence servers too.
const (
	KindSegment Kind = iota
	KindInit
	KindPart
	KindPlaylist
	KindKey
)

var kindNames = [...]string{"segment", "init", "part", "playlist", "key"}

func (k Kind) String() string {
	if int(k) < len(kindNames) {
		return kindNames[k]
	}
	return "kind " + strconv.Itoa(int(k))
}

// Range is a run of bytes. The zero value is the whole resource, and a Length
// of -1 runs to its end.
type Range struct{ Offset, Length int64 }

// Contains reports whether the byte at offset lies in r.
func (r Range) Contains(offset int64) bool {
	beforeEnd := r.Length <= 0 || offset-r.Offset < r.Length
	return offset >= r.Offset && beforeEnd
}

// Item is one thing that a manifest lists.
type Item struct {
	Kind          Kind
	Gap           bool // the origin has no media for it
	Hint          bool // a preload hint: announced, but not complete yet
	Discontinuity bool // timestamps or encoding change where it starts
	// Cipher sums up the method and IV of an HLS segment's key, and is 0 for a clear one.
	Cipher uint32

	URL   string // absolute
	Range Range

	// Start counts from the first segment that an HLS playlist spells out, and
	// from the start of the presentation in DASH.
	Start, Duration time.Duration
	// Sequence is a segment's number, or that of the segment a part belongs to.
	Sequence int64
	// Date is the program date-time in Unix milliseconds, or 0 if there is none.
	Date int64
}

// Track says what a rendition carries. It is empty where the manifest does not say.
type Track string

// The tracks that manifests tell apart. Video may have audio muxed in.
const (
	Video     Track = "video"
	Audio     Track = "audio"
	Subtitles Track = "subtitles"
	IFrames   Track = "I-frames"
	Images    Track = "images"
)

// Rendition is one encoding of a stream: an entry of a multivariant playlist, the
// body of a media playlist, or a DASH representation in one period under one BaseURL.
type Rendition struct {
	ID         string // the representation's id, or the HLS NAME
	Track      Track
	Bandwidth  int64 // bits per second
	Codecs     string
	Resolution string
	Language   string
	// Score is greater for the rendition that its author prefers, and 0 if the
	// manifest gives neither SCORE nor qualityRanking.
	Score float64

	// Playlist is the URL of the media playlist. Only entries of a multivariant
	// playlist have one, and they list nothing else.
	Playlist string

	Period      int    // position of the DASH period in the MPD
	PeriodID    string // its id, or else its start
	Alternative int    // position among the alternative BaseURLs

	// Sequence is the number of the first segment in the window. A delta update
	// leaves the first Skipped of them out of Segments.
	Sequence, Skipped int64
	// Discontinuities is how many have left the window.
	Discontinuities int64

	Inits    []Item
	Segments []Item    // empty where there is a Template
	Parts    []Item    // in order, preload hints last
	Template *Template // DASH segments that are computed on demand

	// Index is where the only segment, a whole file, keeps its sidx box.
	Index Range
}

// ServerControl is what a low-latency HLS origin offers.
type ServerControl struct {
	CanBlockReload         bool
	CanSkipUntil           time.Duration
	HoldBack, PartHoldBack time.Duration
}

// Manifest is a playlist or an MPD. It is not changed after Parse returns it.
type Manifest struct {
	Format       Format
	Live         bool // it may change: a media playlist with no ENDLIST, or a dynamic MPD
	Event        bool // it only ever grows
	Multivariant bool
	LowLatency   bool // it has parts, or segments that may be fetched while they are made
	// Momentary says that it holds only at the moment when it is made: an MPD that
	// tells the time, or whose minimumUpdatePeriod is zero.
	Momentary bool

	TargetDuration time.Duration // the longest segment; never 0 when Live
	PartTarget     time.Duration
	UpdatePeriod   time.Duration // DASH minimumUpdatePeriod
	ServerControl  ServerControl

	AvailabilityStart, Published time.Time // dynamic MPDs only
	// Patchable is nil unless it is an MPD that offers patches.
	Patchable *Patchable

	Renditions []*Rendition
	Keys       []Item
	Encryption []string          // the methods and DRM systems in use
	Variables  map[string]string // what EXT-X-DEFINE defines

	// Fingerprint is equal for manifests parsed from the same bytes, address and
	// imports. It means nothing outside this process.
	Fingerprint uint64
	// Checksum is that of its text, in any process.
	Checksum uint32
}

// Items yields all that m lists: keys, then each rendition's playlist, init
// sections, segments and parts. A live template yields what is available at now.
func (m *Manifest) Items(now time.Time) iter.Seq[Item] {
	return func(yield func(Item) bool) {
		if !yieldAll(m.Keys, yield) {
			return
		}
		seen := map[string]bool{}
		for _, r := range m.Renditions {
			if r.Playlist != "" && !seen[r.Playlist] {
				seen[r.Playlist] = true
				if !yield(Item{Kind: KindPlaylist, URL: r.Playlist}) {
					return
				}
			}
			for item := range r.Items(now) {
				if !yield(item) {
					return
				}
			}
		}
	}
}

// Items yields r's init sections, segments and parts.
func (r *Rendition) Items(now time.Time) iter.Seq[Item] {
	return func(yield func(Item) bool) {
		if !yieldAll(r.Inits, yield) || !yieldAll(r.Segments, yield) || !yieldAll(r.Parts, yield) || r.Template == nil {
			return
		}
		first, end := r.Template.Window(now)
		for i := first; i < end; i++ {
			if !yield(r.Template.Item(i)) {
				return
			}
		}
	}
}

func yieldAll(items []Item, yield func(Item) bool) bool {
	for _, item := range items {
		if !yield(item) {
			return false
		}
	}
	return true
}
