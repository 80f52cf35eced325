package catalog

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/peeredge/peeredge/internal/manifest"
)

func TestLiveSegmentsKeepTheirPlaceAsTheWindowSlides(t *testing.T) {
	e := newEdge(t)
	e.learn("/i.m3u8", window("s%d.ts", 10, 12))
	e.learn("/i.m3u8", window("s%d.ts", 11, 13))
	listedAt := e.now
	e.learn("/i.m3u8", window("s%d.ts", 12, 14))
	got := e.find("/s13.ts")
	want(t, "listed at", got.ListedAt.Equal(listedAt.Add(replyTime)), true)
	want(t, "listing", got, Listing{
		Start: 6 * time.Second, Duration: 2 * time.Second, Index: 13, Rendition: e.find("/s10.ts").Rendition,
		Playlist: "/i.m3u8", Stream: "/i.m3u8", Live: true, Window: 6 * time.Second, ListedAt: got.ListedAt, Trust: got.Trust,
	})
	want(t, "next of one that slid out", e.next("/s10.ts", 0), "/s11.ts")

	e.learn("/i.m3u8", window("s%d.ts", 12, 15)+"#EXT-X-ENDLIST\n")
	e.learn("/i.m3u8", window("s%d.ts", 12, 15))
	want(t, "live after its end", e.find("/s15.ts").Live, false)
	want(t, "id after its end", e.find("/s15.ts").Rendition, got.Rendition)

	e.now = e.now.Add(shortestKeep + time.Second)
	want(t, "has one that slid out long ago", e.has("/s10.ts"), false)
	want(t, "has one in the window", e.has("/s12.ts"), true)
}

func TestANameThatComesRoundAgainIsListedAnew(t *testing.T) {
	e := newEdge(t)
	for i := range 6 {
		e.learn("/i.m3u8", fmt.Sprintf("#EXTM3U\n#EXT-X-MEDIA-SEQUENCE:%d\n#EXTINF:2,\ns%d.ts\n#EXTINF:2,\ns%d.ts\n", i, i%3, (i+1)%3))
	}
	want(t, "index", e.find("/s0.ts").Index, 6)
	want(t, "listed at", e.find("/s0.ts").ListedAt.Equal(e.now.Add(replyTime)), true)
}

func TestPartsHintsAndDeltaUpdates(t *testing.T) {
	part := func(name string) string { return "#EXT-X-PART:DURATION=1,URI=\"" + name + "\"\n" }
	hint := func(name string) string { return "#EXT-X-PRELOAD-HINT:TYPE=PART,URI=\"" + name + "\"\n" }
	full := strings.Replace(window("s%d.ts", 0, 3), "#EXTINF", "#EXT-X-MAP:URI=\"init.mp4\"\n#EXTINF", 1)
	e := newEdge(t)
	e.learn("/i.m3u8", full+part("4a")+hint("4b"))
	want(t, "a hint is pending", e.find("/4b").Pending, true)
	want(t, "a hint is complete", e.find("/4b").ListedAt.IsZero(), true)
	want(t, "next part", e.next("/4a", 0), "/4b")

	e.learn("/i.m3u8", "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXT-X-MEDIA-SEQUENCE:1\n#EXT-X-SKIP:SKIPPED-SEGMENTS=3\n"+
		part("4a")+part("4b")+"#EXTINF:2,\ns4.ts\n"+hint("5a"))
	listedAt := e.now
	e.learn("/i.m3u8", full+part("4a")+hint("4b"))
	got := e.find("/4b")
	want(t, "kind", got.Kind, manifest.KindPart)
	want(t, "pending after a lagging reply", got.Pending, false)
	want(t, "listed at", got.ListedAt.Equal(listedAt.Add(replyTime)), true)
	want(t, "start", got.Start, 9*time.Second)
	want(t, "window", got.Window, 8*time.Second)
	want(t, "next part", e.next("/4b", 0), "/5a")
	want(t, "next segment", e.next("/s3.ts", 0), "/s4.ts")

	e.now = e.now.Add(time.Hour)
	want(t, "has a skipped segment", e.has("/s1.ts"), true)
	want(t, "has a skipped init section", e.has("/init.mp4"), true)
}

func TestRestartsAreToldFromLags(t *testing.T) {
	dated := func(text string, minute int) string {
		return strings.Replace(text, "#EXTINF", fmt.Sprintf("#EXT-X-PROGRAM-DATE-TIME:2030-01-01T00:%02d:00Z\n#EXTINF", minute), 1)
	}
	at := func(first, last int) string { return window("s%d.ts", first, last) }
	for _, c := range []struct {
		name, before, target, after string
		wait                        time.Duration
		restarted                   bool
	}{
		{"wholly below", at(10, 12), "?b=1", at(0, 1), 0, true},
		{"under a new cache buster", at(10, 12), "?b=2", at(0, 1), 0, true},
		{"with new names", at(10, 12), "?b=1", window("run2-%d.ts", 0, 1), 0, true},
		{"after the end", at(10, 12) + "#EXT-X-ENDLIST", "?b=1", at(0, 1), 0, true},
		{"overlapping, with later dates", dated(at(0, 12), 0), "?b=1", dated(at(0, 1), 1), 0, true},
		{"overlapping, long after", at(0, 12), "?b=1", at(0, 1), 5 * time.Minute, true},
		{"overlapping, with other durations", at(0, 12), "?b=1", strings.ReplaceAll(at(0, 1), ":2,", ":1.5,"), 0, true},
		{"lagging", at(10, 12), "?b=1", at(8, 10), 0, false},
		{"lagging event", dated(at(0, 12), 0), "?b=1", dated(at(0, 9), 0), 0, false},
		{"reordered", at(10, 12), "?b=1", at(0, 1), -time.Second, false},
		{"a jump ahead", at(10, 12), "?b=1", at(50, 52), 0, false},
		{"empty", at(10, 12), "?b=1", at(0, -1), 0, false},
		{"another view", at(10, 12), "?delay=20", at(0, 1), 0, false},
		{"a view of the past", dated(at(10, 12), 1), "?b=2", dated(at(0, 1), 0), 0, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			e := newEdge(t)
			e.learn("/i.m3u8?b=1", c.before)
			e.now = e.now.Add(c.wait)
			change := e.learn("/i.m3u8"+c.target, c.after)
			want(t, "restarted", change.Restarted, c.restarted)
			want(t, "dropped", slices.Contains(change.Dropped, "/s12.ts"), c.restarted)
			want(t, "still listed", e.has("/s12.ts"), !c.restarted)
		})
	}
}

// datedFrom is a live window of a run whose first segment began at start.
func datedFrom(start time.Time, first, last int) string {
	date := start.Add(time.Duration(first) * 2 * time.Second).Format(time.RFC3339)
	return strings.Replace(window("s%d.ts", first, last), "#EXTINF", "#EXT-X-PROGRAM-DATE-TIME:"+date+"\n#EXTINF", 1)
}

func TestDatesTellALagOfMoreThanAWindowFromARestart(t *testing.T) {
	published := func(first int) string {
		return mpd(fmt.Sprintf(`%s publishTime="2030-01-01T00:%02d:00Z"`, dynamic, first), timeline(first, 3))
	}
	e := newEdge(t)
	e.now = epoch.Add(time.Hour)
	for first := range 10 {
		e.learn("/i.m3u8", datedFrom(epoch, first, first+2))
		e.learn("/m.mpd", published(first))
	}
	want(t, "an old playlist restarted it", e.learn("/i.m3u8", datedFrom(epoch, 2, 4)).Restarted, false)
	want(t, "an old MPD restarted it", e.learn("/m.mpd", published(2)).Restarted, false)
	want(t, "a new run restarted it", e.learn("/i.m3u8", datedFrom(e.now, 2, 4)).Restarted, true)
}

func TestARunThatOvertookTheEarlierOneUnseenIsARestart(t *testing.T) {
	e := newEdge(t)
	e.learn("/i.m3u8", datedFrom(epoch, 0, 4))
	e.learn("/m.mpd", mpd(dynamic, numbered))
	e.now = epoch.Add(time.Hour)
	want(t, "dropped from the playlist", slices.Contains(e.learn("/i.m3u8", datedFrom(epoch.Add(time.Minute), 0, 20)).Dropped, "/s4.ts"), true)
	want(t, "dropped from the MPD", slices.Contains(e.learn("/m.mpd", mpd(strings.Replace(dynamic, "00:00:00", "00:01:00", 1), numbered)).Dropped, "/v/1.m4s"), true)
}

func TestDeltaUpdatesDoNotPileUpKeys(t *testing.T) {
	e := newEdge(t)
	const updates, keysEach = 40, 100
	for i := range updates {
		text := window("s%d.ts", i, i) + "#EXT-X-SKIP:SKIPPED-SEGMENTS=3\n"
		for k := range keysEach {
			text += fmt.Sprintf("#EXT-X-KEY:METHOD=AES-128,URI=\"k%d-%d\"\n", i, k)
		}
		e.learn("/i.m3u8", text)
	}
	want(t, "has the first key", e.has("/k0-0"), false)
	want(t, "has the key of a skipped segment", e.has(fmt.Sprintf("/k%d-0", updates-3)), true)
}

func TestRestartDropsTheWholeEarlierRun(t *testing.T) {
	run := func(first, last int) string { return window("s%d.ts", first, last) + "#EXT-X-MAP:URI=\"init.mp4\"\n" }
	e := newEdge(t)
	const length = 3 * maxPast
	for i := 0; i < length; i += 10 {
		e.learn("/i.m3u8", run(i, i+19))
	}
	id, late := e.find("/init.mp4").Rendition, e.source("/i.m3u8")
	dropped := e.learn("/i.m3u8", run(0, 19)).Dropped
	for _, name := range []string{"/init.mp4", "/s0.ts", fmt.Sprintf("/s%d.ts", length-2000), fmt.Sprintf("/s%d.ts", length)} {
		want(t, name, slices.Contains(dropped, name), true)
	}
	want(t, "bounded", len(dropped) <= maxPast+maxHistory+21, true)
	want(t, "id", e.find("/s0.ts").Rendition, id)
	want(t, "listed anew", e.find("/init.mp4").ListedAt.Equal(e.now.Add(replyTime)), true)

	e.Learn(late, e.parse(late, run(length, length+19)))
	want(t, "a late reply brought the earlier run back", e.has(fmt.Sprintf("/s%d.ts", length)), false)
	want(t, "restarted again", e.learn("/i.m3u8", run(1, 20)).Restarted, false)
}

func TestAnyOrderOfManifestsLeavesTheIndexesWhole(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		e := newEdge(t)
		limit := rapid.IntRange(1, 32<<10).Draw(rt, "limit")
		e.Catalog = New(int64(limit))
		for range 40 {
			first, count := rapid.IntRange(0, 20).Draw(rt, "first"), rapid.IntRange(0, 5).Draw(rt, "count")
			live := window(rapid.SampledFrom([]string{"s%d.ts", "t%d00.ts", "same.ts#%d"}).Draw(rt, "names"), first, first+count-1)
			e.now = e.now.Add(rapid.SampledFrom([]time.Duration{0, -3 * time.Second, shortestKeep + time.Second}).Draw(rt, "wait"))
			e.learn(rapid.SampledFrom([]string{"/i", "/i?b=1", "/i?b=2", "/low/i.m3u8"}).Draw(rt, "target"), rapid.SampledFrom([]string{
				live, live + "#EXT-X-ENDLIST", live + "#EXT-X-KEY:METHOD=AES-128,URI=\"s3.ts\"", live + "#EXT-X-SKIP:SKIPPED-SEGMENTS=2",
				live + "#EXT-X-PART:DURATION=1,URI=\"s4.ts\",BYTERANGE=5\n#EXT-X-PRELOAD-HINT:TYPE=PART,URI=\"s4.ts\",BYTERANGE-START=5",
				master, mpd(dynamic, numbered), mpd(dynamic, timeline(first, count)),
			}).Draw(rt, "manifest"))
			e.next("/s4.ts", 5)
			e.next("/v/4.m4s", 0)
			e.Stream(site, "/i")
			if e.size > limit && e.recent.Len() > 1 {
				rt.Fatalf("holds %d of %d", e.size, limit)
			}
		}
		s := e.spaces[site]
		for e.recent.Len() > 0 {
			e.evict(e.recent.Front().Value.(*document))
		}
		if left := e.size + len(e.spaces) + len(s.files) + len(s.segments.chains) + len(s.segments.forms) + len(s.keys) + len(s.claims) + len(s.playlists) + len(s.signed) + len(s.live) + len(s.templates); left != 0 {
			rt.Fatalf("%d things outlive their manifests: %+v", left, s)
		}
	})
}
