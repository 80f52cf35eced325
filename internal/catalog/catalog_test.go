package catalog

import (
	"crypto/sha256"
	"flag"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/peeredge/peeredge/internal/manifest"
)

func TestMain(m *testing.M) {
	flag.Set("rapid.seed", "1") // the command line may still choose another
	m.Run()
}

const site = "site"

var epoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

// edge drives a catalog as the edge does, on a clock of its own.
type edge struct {
	*Catalog
	t   testing.TB
	now time.Time
}

func newEdge(t testing.TB) *edge { return &edge{New(40 << 20), t, epoch} }

func withoutToken(u *url.URL) string {
	query := u.Query()
	query.Del("token")
	return strings.TrimSuffix(u.EscapedPath()+"?"+query.Encode(), "?")
}

const replyTime = time.Millisecond

func (e *edge) source(target string) Source {
	u, _ := url.Parse("https://video.example" + target)
	return Source{Space: site, URL: u, Name: withoutToken, Requested: e.now, Received: e.now.Add(replyTime)}
}

func (e *edge) parse(src Source, text string) *manifest.Manifest {
	e.t.Helper()
	m, err := manifest.Parse([]byte(text), src.URL, manifest.Options{Imports: e.Imports(src)})
	if err != nil {
		e.t.Fatal(err)
	}
	return m
}

// learn fetches a manifest, a second after the last one.
func (e *edge) learn(target, text string) Change {
	e.t.Helper()
	e.now = e.now.Add(time.Second)
	src := e.source(target)
	return e.Learn(src, e.parse(src, text))
}

func (e *edge) findAt(name string, offset int64) Listing {
	e.t.Helper()
	l, found := e.Find(site, name, offset, e.now)
	if !found {
		e.t.Fatalf("%s is not listed", name)
	}
	return l
}

func (e *edge) find(name string) Listing {
	e.t.Helper()
	return e.findAt(name, 0)
}

func (e *edge) has(name string) bool {
	_, found := e.Find(site, name, 0, e.now)
	return found
}

func (e *edge) lists(id, name string) bool {
	_, found := e.Member(site, id, name, manifest.Range{Length: AnyLength}, e.now)
	return found
}

// next spells the item after name as "path[@offset]", or "" for none.
func (e *edge) next(name string, offset int64) string {
	item, _ := e.Next(site, name, offset, e.now)
	text := strings.TrimPrefix(item.URL, "https://video.example")
	if item.Range.Offset > 0 {
		text += fmt.Sprint("@", item.Range.Offset)
	}
	return text
}

func want[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}

// window is a live playlist of two-second segments, named by a format.
func window(format string, first, last int) string {
	var text strings.Builder
	fmt.Fprintf(&text, "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXT-X-MEDIA-SEQUENCE:%d\n", first)
	for i := first; i <= last; i++ {
		fmt.Fprintf(&text, "#EXTINF:2,\n"+format+"\n", i)
	}
	return text.String()
}

func whole(format string, count int) string { return window(format, 0, count-1) + "#EXT-X-ENDLIST\n" }

const master = "#EXTM3U\n#EXT-X-DEFINE:NAME=\"v\",VALUE=\"one\"\n#EXT-X-STREAM-INF:BANDWIDTH=1\nlow/i.m3u8\n#EXT-X-STREAM-INF:BANDWIDTH=2\nhigh/i.m3u8\n"

func TestListingPlacesASegmentInItsStream(t *testing.T) {
	for _, order := range [][]string{{"/m.m3u8", "/low/i.m3u8"}, {"/low/i.m3u8", "/m.m3u8"}} {
		e := newEdge(t)
		for _, target := range order {
			e.learn(target, map[string]string{"/m.m3u8": master, "/low/i.m3u8": whole("s%d.ts", 3)}[target])
		}
		got := e.find("/low/s1.ts")
		want(t, "listing", got, Listing{
			Start: 2 * time.Second, Duration: 2 * time.Second, Index: 1,
			Rendition: got.Rendition, Playlist: "/low/i.m3u8", Stream: "/m.m3u8", Trust: got.Trust,
		})
		want(t, "length of the id", len(got.Rendition), 16)
		want(t, "kind of a playlist", e.find("/high/i.m3u8").Kind, manifest.KindPlaylist)
		want(t, "next", e.next("/low/s1.ts", 0), "/low/s2.ts")
		want(t, "next of the last", e.next("/low/s2.ts", 0), "")
		want(t, "stream", strings.Join(e.Stream(site, "/m.m3u8"), " "), "/high/i.m3u8 /low/i.m3u8 /low/s0.ts /low/s1.ts /low/s2.ts /m.m3u8")
		want(t, "imports", e.Imports(e.source("/high/i.m3u8?bust=1"))["v"], "one")
		_, found := e.Find("other", "/low/s1.ts", 0, e.now)
		want(t, "found in another space", found, false)
	}
}

func TestOnlyMediaOnTheSameHostIsListed(t *testing.T) {
	e := newEdge(t)
	e.learn("/i.m3u8", "#EXTM3U\n#EXT-X-MAP:URI=\"init.mp4\"\n#EXTINF:2,\na.ts\n#EXT-X-GAP\n#EXTINF:2,\ngap.ts\n"+
		"#EXTINF:2,\nhttps://ads.example/ad.ts\n#EXTINF:2,\nhttp://VIDEO.example:80/b.ts\n#EXT-X-ENDLIST")
	id := e.find("/a.ts").Rendition
	for name, listed := range map[string]bool{"/init.mp4": true, "/b.ts": true, "/gap.ts": false, "/ad.ts": false} {
		want(t, name, e.has(name), listed)
		want(t, "rendition lists "+name, e.lists(id, name), listed)
	}
	want(t, "next", e.next("/a.ts", 0), "http://video.example/b.ts")
	want(t, "next of an init section", e.next("/init.mp4", 0), "")
}

func TestAKeyStaysAKeyWhoeverElseListsIt(t *testing.T) {
	e := newEdge(t)
	e.learn("/before.m3u8", whole("k%d", 1))
	e.learn("/i.m3u8", "#EXTM3U\n#EXT-X-KEY:METHOD=AES-128,URI=\"k0\"\n#EXTINF:2,\na.ts\n#EXT-X-ENDLIST")
	e.learn("/after.m3u8", whole("k%d", 2))
	want(t, "listed as a key", e.find("/k0").AsKey, true)

	e.learn("/v/i.m3u8", "#EXTM3U\n#EXT-X-KEY:METHOD=AES-128,URI=\"k0\"\n#EXTINF:2,\na.ts\n#EXT-X-ENDLIST")
	e.learn("/above.m3u8", whole("v/k%d", 2))
	want(t, "kind", e.find("/v/k0").Kind, manifest.KindKey)
	want(t, "listed as media", e.lists(e.find("/v/k1").Rendition, "/v/k0"), false)
}

func TestOffsetPicksAmongRanges(t *testing.T) {
	e := newEdge(t)
	e.learn("/i.m3u8", "#EXTM3U\n#EXT-X-MAP:URI=\"f.mp4\",BYTERANGE=\"100@0\"\n"+
		"#EXTINF:2,\n#EXT-X-BYTERANGE:900@100\nf.mp4\n#EXTINF:2,\n#EXT-X-BYTERANGE:500\nf.mp4\n#EXT-X-ENDLIST")
	e.learn("/frames.m3u8", "#EXTM3U\n#EXT-X-I-FRAMES-ONLY\n#EXTINF:2,\n#EXT-X-BYTERANGE:50@100\nf.mp4\n#EXTINF:2,\n#EXT-X-BYTERANGE:50@1100\nf.mp4\n#EXT-X-ENDLIST")
	for offset, listed := range map[int64]manifest.Range{
		0: {Length: 100}, 100: {Offset: 100, Length: 900}, 999: {Offset: 100, Length: 900},
		1100: {Offset: 1100, Length: 50}, 1101: {Offset: 1000, Length: 500}, 9999: {Offset: 1000, Length: 500},
	} {
		want(t, fmt.Sprint("range at ", offset), e.findAt("/f.mp4", offset).Range, listed)
	}
	want(t, "next", e.next("/f.mp4", 100), "/f.mp4@1000")
}

func TestViewersShareOneRenditionAndCostNoMemory(t *testing.T) {
	for name, text := range map[string]func(int) string{
		"on demand":         func(int) string { return whole("s%d.ts", 5) },
		"live":              func(i int) string { return window("s%d.ts", i/100, i/100+4) },
		"live, uncounted":   func(i int) string { return window("s%d00.ts", i/100, i/100+4) },
		"tokens in the URL": func(i int) string { return whole(fmt.Sprintf("s%%d.ts?token=%d", i), 5) },
	} {
		t.Run(name, func(t *testing.T) {
			e := newEdge(t)
			ids := map[string]bool{}
			for i := range 300 {
				e.learn(fmt.Sprint("/i.m3u8?bust=", i), text(i))
				l, found := e.Find(site, "/s4.ts", 0, e.now)
				if !found {
					l = e.find("/s400.ts")
				}
				ids[l.Rendition] = true
			}
			want(t, "renditions", len(ids), 1)
			want(t, "documents", e.recent.Len(), 1)
			want(t, "names", len(e.spaces[site].documents), maxAliases)
			want(t, "purged by its path", len(e.Stream(site, "/i.m3u8")) > maxAliases, true)
		})
	}
}

func TestViewersWithKeyURLsOfTheirOwnShareOneDocument(t *testing.T) {
	e := newEdge(t)
	for viewer := range 200 {
		e.learn("/i.m3u8", fmt.Sprintf("#EXTM3U\n#EXT-X-KEY:METHOD=AES-128,URI=\"key?viewer=%d\"\n", viewer)+whole("s%d.ts", 50))
	}
	want(t, "documents", e.recent.Len(), 1)
	want(t, "a key", e.find("/key?viewer=0").Kind, manifest.KindKey)
	want(t, "a key whose record has gone", e.find("/key?viewer=gone").Kind, manifest.KindKey)
	want(t, "has a segment under another query", e.has("/s0.ts?viewer=0"), false)

	e.learn("/get?list=1", "#EXTM3U\n#EXT-X-KEY:METHOD=AES-128,URI=\"?key=1\"\n"+window("?segment=%d", 0, 2))
	want(t, "a manifest at its key's path is listed", e.has("/get?list=1"), false)
}

func TestViewersWithSegmentNamesOfTheirOwnAreBounded(t *testing.T) {
	e := newEdge(t)
	const viewers = maxVersions + 50
	for viewer := range viewers {
		want(t, "restarted", e.learn("/i.m3u8", window(fmt.Sprint("w", viewer, "_%d.ts"), 10, 12)).Restarted, false)
	}
	want(t, "documents", e.recent.Len(), maxVersions)
	want(t, "has the latest viewer's", e.has(fmt.Sprintf("/w%d_12.ts", viewers-1)), true)
}

func TestNextCarriesTheLatestToken(t *testing.T) {
	e := newEdge(t)
	e.learn("/i.m3u8?token=a", whole("s%d.ts?token=a", 2))
	e.learn("/i.m3u8?token=b", whole("s%d.ts?token=b", 2))
	want(t, "next", e.next("/s0.ts", 0), "/s1.ts?token=b")
}

func TestTwoEdgesAgreeOnALiveRendition(t *testing.T) {
	early, late := newEdge(t), newEdge(t)
	for last := range 12 {
		early.learn("/i.m3u8?bust=1", window("v1/s%03d.mp4", max(0, last-3), last))
	}
	late.learn("/i.m3u8", window("v1/s%03d.mp4", 8, 11))
	want(t, "id", early.find("/v1/s011.mp4").Rendition, late.find("/v1/s011.mp4").Rendition)
}

func TestDifferentListsAreDifferentRenditions(t *testing.T) {
	e := newEdge(t)
	e.learn("/preview.m3u8", whole("s%d.ts", 2))
	preview := e.find("/s0.ts").Rendition
	e.learn("/film.m3u8", whole("s%d.ts", 9))
	want(t, "the preview lists its own", e.lists(preview, "/s1.ts"), true)
	want(t, "the preview lists the film", e.lists(preview, "/s5.ts"), false)

	e.learn("/live.m3u8?channel=1", window("a%d.ts", 50, 52))
	want(t, "restarted", e.learn("/live.m3u8?channel=2", window("b%d.ts", 0, 2)).Restarted, false)
	want(t, "one channel lists the other", e.lists(e.find("/a50.ts").Rendition, "/b0.ts"), false)

	e.learn("/own.m3u8?token=a", window("ann%d00.ts", 5, 7))
	e.learn("/own.m3u8?token=b", window("bob%d00.ts", 5, 7))
	want(t, "one viewer's lists the other's", e.lists(e.find("/ann500.ts").Rendition, "/bob500.ts"), false)
}

func TestLeastRecentlyUsedManifestsGo(t *testing.T) {
	e := newEdge(t)
	const limit = 12 << 10
	e.Catalog = New(limit)
	forgotten := 0
	for i := range 20 {
		forgotten += e.learn(fmt.Sprintf("/%d/i.m3u8", i), whole("s%d.ts", 100)).Lost
		e.find("/0/s1.ts")
	}
	want(t, "has an unused one", e.has("/1/s1.ts"), false)
	want(t, "has the newest", e.has("/19/s1.ts"), true)
	want(t, "within the bound", e.size <= limit, true)
	want(t, "usage", e.Usage(), Usage{Bytes: int64(e.size), LimitBytes: limit, Forgotten: int64(20 - e.recent.Len())})
	want(t, "told of", forgotten, 20-e.recent.Len())
	want(t, "forgot an unused one", e.Forgot(site, "/1/i.m3u8"), true)
	want(t, "forgot the newest", e.Forgot(site, "/19/i.m3u8"), false)

	e.learn("/huge.m3u8", window("h%d.ts", 0, 49_999))
	want(t, "has the live end of one too large", e.has("/h49999.ts"), true)
	want(t, "has its start", e.has("/h0.ts"), false)
	want(t, "told of one that is cut short", e.learn("/long.m3u8", whole("l%d.ts", 50_000)).Lost > 1, true)
	want(t, "has the start of a title too large", e.has("/l0.ts"), true)
	want(t, "still within the bound", e.size <= limit, true)
	want(t, "spaces", slices.Equal(e.Spaces(), []string{site}), true)
}

func TestOnlyAManifestInUseIsALoss(t *testing.T) {
	for _, watched := range []bool{false, true} {
		e := newEdge(t)
		e.learn("/0/i.m3u8", whole("s%d.ts", 100))
		e.SetLimit(e.Usage().Bytes)
		if e.now = e.now.Add(time.Hour); watched {
			e.Member(site, "", "/0/s1.ts", manifest.Range{}, e.now)
		}
		want(t, "lost", e.learn("/1/i.m3u8", whole("s%d.ts", 100)).Lost == 1, watched)
		want(t, "forgotten", e.Usage().Forgotten, 1)
	}
}

func TestFindDoesNotAllocate(t *testing.T) {
	e := busyEdge(t)
	for _, name := range []string{hashedName(50), "/one.mp4", "/s50.ts", "/v/7.m4s", "/assets/app.2f31.js"} {
		want(t, name, testing.AllocsPerRun(10, func() { e.Find(site, name, 0, e.now) }), 0)
	}
}

func hashedName(i int) string { return fmt.Sprintf("/%x.ts", sha256.Sum224(fmt.Append(nil, i))) }

func busyEdge(t testing.TB) *edge {
	e := newEdge(t)
	e.learn("/i.m3u8", whole("s%d.ts", 1000))
	e.learn("/m.mpd", mpd(`mediaPresentationDuration="PT1H"`, numbered))
	hashed, ranges := "#EXTM3U\n", "#EXTM3U\n"
	for i := range 1000 {
		hashed += "#EXTINF:2,\n" + hashedName(i) + "\n"
		ranges += fmt.Sprintf("#EXTINF:2,\n#EXT-X-BYTERANGE:%d\none.mp4\n", 1000+i*i%777)
	}
	e.learn("/hashed.m3u8", hashed+"#EXT-X-ENDLIST")
	e.learn("/ranges.m3u8", ranges+"#EXT-X-ENDLIST")
	return e
}

func BenchmarkFind(b *testing.B) {
	e := busyEdge(b)
	for kind, name := range map[string]string{"listed": "/s50.ts", "hashed": hashedName(50), "range": "/one.mp4", "template": "/v/7.m4s", "unlisted": "/assets/app.2f31.js"} {
		b.Run(kind, func(b *testing.B) {
			for b.Loop() {
				e.Find(site, name, 0, e.now)
			}
		})
	}
}

func TestConcurrentUse(t *testing.T) {
	shared := New(8 << 10)
	var wg sync.WaitGroup
	for viewer := range 4 {
		wg.Go(func() {
			e := &edge{shared, t, epoch}
			for i := range 100 {
				e.learn(fmt.Sprintf("/%d/i.m3u8", viewer/2), window("s%d.ts", i, i+3))
				e.next(fmt.Sprintf("/0/s%d.ts", i), 0)
				e.Stream(site, "/1/i.m3u8")
			}
		})
	}
	wg.Wait()
}
