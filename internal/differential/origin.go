// Package differential tests an edge against its origin: it makes random origins
// and viewers from a seed, and compares what each viewer gets with what the origin
// alone would give it. It must know nothing of how the edge works.
package differential

import (
	"bytes"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"net/http"
	"path"
	"strconv"
	"strings"
	"sync"
	"time"
)

// A kind is what a title consists of.
type kind string

const (
	onDemand  kind = "on demand"
	live      kind = "live"
	smallFile kind = "small file"
	largeFile kind = "large file"
)

// A guard is the origin's rule of access.
type guard string

const (
	open        guard = "open"
	needsCookie guard = "needs a cookie"
	needsHeader guard = "needs a header"
	bansCookie  guard = "bans a cookie"
	bansHeader  guard = "bans a header"
	previews    guard = "gives strangers a short range"
	bansReferer guard = "bans a referer"
)

// A reach says which of a stream's files the guard covers.
type reach string

const (
	everything    reach = "everything"
	manifestOnly  reach = "the manifest"
	segmentsOnly  reach = "the segments"
	laterSegments reach = "all segments but the first"
)

const (
	manifestName   = "index.m3u8"
	fileName       = "film.mp4"
	windowSegments = 4
	targetDuration = 2 * time.Second
	previewBytes   = 1000
)

// rules are how the origin serves one title. They never change.
type rules struct {
	Kind  kind
	Guard guard
	Reach reach
	// Refusal is the status for those whom the guard stops. With 200 they get a teaser.
	Refusal                       int
	ManifestControl, MediaControl string
	ETag, Dated, Chunked, NoHEAD  bool
	SetsCookie, Sessions          bool
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func newRules(random *rand.Rand) rules {
	control := func() string {
		return pick(random, "", "", "max-age=1", "max-age=600", "max-age=600", "public, max-age=600", "s-maxage=30", "no-cache", "private, max-age=600", "no-store")
	}
	oneIn := func(n int) bool { return random.IntN(n) == 0 }
	r := rules{
		Kind:    pick(random, onDemand, onDemand, live, live, smallFile, largeFile),
		Guard:   pick(random, open, needsCookie, needsHeader, bansCookie, bansHeader, previews, bansReferer),
		Reach:   pick(random, everything, everything, manifestOnly, segmentsOnly, laterSegments),
		Refusal: pick(random, 200, 200, 403, 403, 401, 302, 404), ManifestControl: control(), MediaControl: control(),
		ETag: !oneIn(3), Dated: oneIn(2), Chunked: oneIn(6), NoHEAD: oneIn(6), SetsCookie: oneIn(6),
	}
	if r.Kind == smallFile || r.Kind == largeFile {
		r.Reach = everything
	}
	if r.Guard == previews {
		r.Refusal = http.StatusForbidden
		if r.Reach != laterSegments {
			r.Reach = segmentsOnly
		}
	}
	r.Sessions = oneIn(3) && lifetimeIn(r.ManifestControl) <= 0
	return r
}

// state is what changes in a title.
type state struct {
	// broadcast counts restarts, after which the same names mean other bytes.
	broadcast int
	// first is where a live window starts.
	first int
	down  bool
}

// admits applies the guard.
func (r rules) admits(name string, h http.Header) bool {
	switch isManifest := name == manifestName; {
	case r.Reach == manifestOnly && !isManifest, r.Reach != everything && r.Reach != manifestOnly && isManifest:
		return true
	case r.Reach == laterSegments && name == segmentName(0):
		return true
	}
	paid := strings.Contains(h.Get("Cookie"), "s=paid")
	switch r.Guard {
	case needsCookie:
		return paid
	case needsHeader:
		return h.Get("X-Plan") == "paid"
	case bansCookie:
		return !strings.Contains(h.Get("Cookie"), "s=banned")
	case bansHeader:
		return h.Get("CF-IPCountry") != "XX"
	case bansReferer:
		return h.Get("Referer") != thief
	case previews:
		var first, last int
		n, _ := fmt.Sscanf(h.Get("Range"), "bytes=%d-%d", &first, &last)
		inPreview := n == 2 && last < previewBytes
		return paid || inPreview
	}
	return true
}

func segmentName(i int) string { return strconv.Itoa(i) + ".ts" }

// content returns a file as viewers with access get it, or its teaser.
func (r rules) content(name string, s state, teaser bool, session int) []byte {
	if name == manifestName {
		return r.manifest(s, teaser, session)
	}
	size := 3000
	if r.Kind == largeFile {
		size = 2<<20 + 3000
	}
	if teaser && !r.ETag {
		size -= 100 // a HEAD could not tell the two apart otherwise
	}
	start := int(crc32.ChecksumIEEE(fmt.Append(nil, name, s.broadcast, teaser))>>1) % (len(noise()) - size)
	return noise()[start : start+size]
}

// noise is what all media is cut from.
var noise = sync.OnceValue(func() []byte {
	data := make([]byte, 8<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
})

func (r rules) manifest(s state, teaser bool, session int) []byte {
	text := fmt.Appendf(nil, "#EXTM3U\n#EXT-X-TARGETDURATION:%d\n#EXT-X-MEDIA-SEQUENCE:%d\n", targetDuration/time.Second, s.first)
	if r.Sessions {
		text = fmt.Appendf(text, "#EXT-X-KEY:METHOD=AES-128,URI=\"key?session=%d\"\n", session)
	}
	count := windowSegments
	if teaser {
		count--
	}
	for i := range count {
		// No two broadcasts are cut alike.
		text = fmt.Appendf(text, "#EXTINF:%.2f,\n%s\n", 2-0.02*float64(s.broadcast), segmentName(s.first+i))
	}
	if r.Kind == onDemand {
		text = append(text, "#EXT-X-ENDLIST\n"...)
	}
	return text
}

func (r rules) control(name string) string {
	if name == manifestName {
		return r.ManifestControl
	}
	return r.MediaControl
}

// serve answers as the origin does in one state.
func (r rules) serve(w http.ResponseWriter, req *http.Request, s state, session int) {
	name, h := path.Base(req.URL.Path), w.Header()
	admitted := r.admits(name, req.Header)
	switch {
	case s.down:
		w.WriteHeader(http.StatusServiceUnavailable)
		return
	case req.Method == http.MethodHead && r.NoHEAD:
		w.WriteHeader(http.StatusMethodNotAllowed)
		return
	}
	if control := r.control(name); control != "" {
		h.Set("Cache-Control", control)
	}
	if !admitted && r.Refusal != http.StatusOK {
		h.Set("Location", "/login")
		w.WriteHeader(r.Refusal)
		return
	}
	body := r.content(name, s, !admitted, session)
	if h.Set("Content-Type", "video/mp2t"); name == manifestName {
		h.Set("Content-Type", "application/vnd.apple.mpegurl")
	}
	if r.SetsCookie {
		h.Set("Set-Cookie", "seen="+req.UserAgent())
	}
	if r.ETag {
		h.Set("Etag", fmt.Sprintf(`"%x"`, crc32.ChecksumIEEE(body[:min(len(body), previewBytes)])))
	}
	var modified time.Time
	if generated := name == manifestName && r.Sessions; r.Dated && !generated {
		modified = time.Date(1999, 1, 1, s.broadcast, 0, 0, 0, time.UTC)
		if name == manifestName {
			modified = modified.Add(time.Duration(s.first) * time.Second)
		}
	}
	if r.Chunked && req.Header["Range"] == nil {
		_ = http.NewResponseController(w).Flush()
		if req.Method == http.MethodGet {
			_, _ = w.Write(body)
		}
		return
	}
	http.ServeContent(w, req, "", modified, bytes.NewReader(body))
}

// lifetimeIn returns the lifetime in a Cache-Control, or -1 if it is empty.
func lifetimeIn(control string) time.Duration {
	if control == "" {
		return -1
	}
	_, text, _ := strings.Cut(control, "age=")
	seconds, _ := strconv.Atoi(text)
	if strings.Contains(control, "private") {
		return 0
	}
	return time.Duration(seconds) * time.Second
}
