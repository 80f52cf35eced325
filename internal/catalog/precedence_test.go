package catalog

import (
	"strings"
	"testing"
	"time"
)

func TestALiveTitleIsNeitherContinuedNorRestartedFromAnotherFolder(t *testing.T) {
	for _, upload := range []string{"/up/i.m3u8", "/i.m3u8", "/live/..%2Fup%2Fi.m3u8"} {
		e := newEdge(t)
		e.learn("/live/i.m3u8", window("s%d.ts", 10, 12))
		before := e.find("/live/s11.ts")
		for _, text := range []string{window("/live/s%d.ts", 11, 99), window("/live/s%d.ts", 0, 1), whole("/live/s%d.ts", 20)} {
			for _, name := range e.learn(upload, text).Dropped {
				want(t, upload+" drops "+name, e.has(name) && e.find(name).Playlist == before.Playlist, false)
			}
			want(t, "listing after "+upload, e.find("/live/s11.ts"), before)
			want(t, "next after "+upload, e.next("/live/s12.ts", 0), "")
		}
		want(t, "the title's next update is a restart", e.learn("/live/i.m3u8", window("s%d.ts", 11, 13)).Restarted, false)
		want(t, "playlist of its new segment", e.find("/live/s13.ts").Playlist, "/live/i.m3u8")
	}
}

func TestAManifestCannotAddAFileToAnotherTitlesRendition(t *testing.T) {
	e := newEdge(t)
	e.learn("/live/i.m3u8", window("s%d.ts", 10, 12))
	id := e.find("/live/s11.ts").Rendition
	e.learn("/up/i.m3u8", "#EXTM3U\n#EXTINF:2,\n/live/free.ts\n#EXTINF:2,\n/live/s11.ts\n#EXTINF:2,\n/live/s12.ts\n")
	own := e.find("/live/free.ts").Rendition
	want(t, "the title's rendition", own == id, false)
	want(t, "the title lists it", e.lists(id, "/live/free.ts"), false)
	want(t, "the upload lists it", e.lists(own, "/live/free.ts"), true)
	want(t, "the upload lists the title's", e.lists(own, "/live/s11.ts"), false)
}

func TestInOneFolderATitleStaysWithTheManifestThatCameFirst(t *testing.T) {
	e := newEdge(t)
	e.learn("/up/a.m3u8", whole("s%d.ts", 4))
	before := e.find("/up/s1.ts")
	e.learn("/up/b.m3u8", whole("s%d.ts", 2))
	want(t, "rendition", e.find("/up/s1.ts").Rendition, before.Rendition)
	e.learn("/up/c.m3u8", "#EXTM3U\n#EXT-X-KEY:METHOD=AES-128,URI=\"s1.ts\"\n#EXTINF:2,\nc.ts\n#EXT-X-ENDLIST")
	want(t, "kind", e.find("/up/s1.ts").Kind, before.Kind)
}

func TestViewersWithAFolderOfTheirOwnShareALiveRendition(t *testing.T) {
	e := newEdge(t)
	e.learn("/t1/i.m3u8", window("/live/s%d.ts", 0, 2))
	e.learn("/t2/i.m3u8", window("/live/s%d.ts", 0, 3))
	want(t, "rendition", e.find("/live/s3.ts").Rendition, e.find("/live/s0.ts").Rendition)
	want(t, "stream", strings.Join(e.Stream(site, "/t2/i.m3u8"), " "), "/live/s0.ts /live/s1.ts /live/s2.ts /live/s3.ts /t2/i.m3u8")

	// Both have left when the encoder begins anew.
	e.now = e.now.Add(time.Minute)
	e.learn("/t3/i.m3u8", window("/live/s%d.ts", 0, 1))
	want(t, "listed by the new run", e.find("/live/s0.ts").ListedAt.After(e.now), true)
}

func TestAFolderKeepsItsPrecedenceWhenItListsAFileAgain(t *testing.T) {
	for name, history := range map[string][][2]string{
		"in another manifest": {{"/film/a.m3u8", whole("/media/s%d.ts", 9)}, {"/film/b.m3u8", whole("/media/s%d.ts", 8)}},
		"in a short one":      {{"/film/a.m3u8", whole("/media/s%d.ts", 9)}, {"/film/b.m3u8", whole("/media/s%d.ts", 2)}},
		"in a new edition":    {{"/film/a.m3u8", whole("/media/s%d.ts", 9)}, {"/film/a.m3u8", whole("/media/s%d.ts", 8)}},
	} {
		for _, upload := range []string{whole("/media/s%d.ts", 7), "#EXTM3U\n#EXTINF:2,\n/media/s1.ts\n#EXT-X-ENDLIST"} {
			alone, meddled := newEdge(t), newEdge(t)
			for _, read := range history {
				alone.now = meddled.now
				alone.learn(read[0], read[1])
				meddled.learn(read[0], read[1])
				meddled.learn("/up/a.m3u8", upload)
			}
			want(t, "listed again "+name, meddled.find("/media/s1.ts"), alone.find("/media/s1.ts"))
		}
	}
}
