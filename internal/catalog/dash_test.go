package catalog

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/peeredge/peeredge/internal/manifest"
)

const (
	dynamic  = `type="dynamic" availabilityStartTime="2030-01-01T00:00:00Z" timeShiftBufferDepth="PT10S"`
	numbered = `<SegmentTemplate media="$RepresentationID$/$Number$.m4s?token=t" initialization="$RepresentationID$/init.mp4" duration="2"/>`
)

func period(attributes, segments string) string {
	return `<Period ` + attributes + `><AdaptationSet><Representation id="v">` + segments + `</Representation></AdaptationSet></Period>`
}

func mpd(attributes, segments string) string {
	return `<MPD ` + attributes + `>` + period("", segments) + `</MPD>`
}

// timeline names two-second segments by their time.
func timeline(first, count int) string {
	return fmt.Sprintf(`<SegmentTemplate media="v/$Time$.m4s"><SegmentTimeline><S t="%d" d="2" r="%d"/></SegmentTimeline></SegmentTemplate>`, 2*first, count-1)
}

func TestTemplatesAreMatchedInReverse(t *testing.T) {
	e := newEdge(t)
	e.learn("/m.mpd", mpd(`mediaPresentationDuration="PT200H"`, numbered))
	got := e.find("/v/300000.m4s")
	want(t, "listing", got, Listing{
		Start: 599998 * time.Second, Duration: 2 * time.Second, Index: 300000,
		Rendition: e.find("/v/init.mp4").Rendition, Playlist: "/m.mpd", Stream: "/m.mpd", Trust: got.Trust,
	})
	want(t, "small", e.size < 4<<10, true)
	want(t, "next", e.next("/v/9.m4s", 0), "/v/10.m4s?token=t")
	want(t, "next of the last", e.next("/v/360000.m4s", 0), "")
	want(t, "lists", e.lists(got.Rendition, "/v/1.m4s"), true)
	for _, name := range []string{"/v/0.m4s", "/v/01.m4s", "/v/360001.m4s", "/v/1.m4s?x=1", "/v/1", "/v/99999999999999999999999.m4s", "/w/1.m4s", ""} {
		want(t, name, e.has(name), false)
	}
}

func TestNextCrossesPeriods(t *testing.T) {
	e := newEdge(t)
	e.learn("/m.mpd", `<MPD>`+period(`duration="PT4S"`, numbered)+period(`duration="PT2S"`, `<BaseURL>b/</BaseURL>`+numbered)+`</MPD>`)
	want(t, "next", e.next("/v/2.m4s", 0), "/b/v/1.m4s?token=t")
	want(t, "stream", strings.Join(e.Stream(site, "/m.mpd"), " "), "/b/v/1.m4s /b/v/init.mp4 /m.mpd /v/1.m4s /v/2.m4s /v/init.mp4")
}

func TestTheClockListsLiveSegments(t *testing.T) {
	e := newEdge(t)
	e.learn("/m.mpd", mpd(dynamic, strings.Replace(numbered, "duration", `availabilityTimeOffset="1.5" duration`, 1)))
	e.now = epoch.Add(1001 * time.Second)
	want(t, "listed at", e.find("/v/500.m4s").ListedAt, epoch.Add(1000*time.Second))
	want(t, "pending", e.find("/v/500.m4s").Pending, false)
	want(t, "the one being made is pending", e.find("/v/501.m4s").Pending, true)
	want(t, "has one to come", e.has("/v/502.m4s"), false)
	want(t, "has one just out of the window", e.has("/v/480.m4s"), true)
	want(t, "has one long gone", e.has("/v/100.m4s"), false)
	want(t, "next", e.next("/v/500.m4s", 0), "/v/501.m4s?token=t")
	want(t, "next of the newest", e.next("/v/501.m4s", 0), "")

	change := e.learn("/m.mpd", mpd(strings.Replace(dynamic, "00:00:00", "00:16:38", 1), numbered))
	want(t, "restarted", change.Restarted, true)
	want(t, "dropped", slices.Contains(change.Dropped, "/v/1.m4s") && slices.Contains(change.Dropped, "/v/init.mp4"), true)
}

func TestAnUnchangedMPDGrowsItsWindowWithTheClock(t *testing.T) {
	e := newEdge(t)
	e.learn("/m.mpd", mpd(dynamic, numbered))
	e.now = epoch.Add(time.Minute)
	e.learn("/m.mpd", mpd(dynamic, numbered))
	want(t, "window", e.find("/v/30.m4s").Window, 12*time.Second)
}

func TestASlidingTimelineKeepsItsHistory(t *testing.T) {
	e := newEdge(t)
	e.now = epoch.Add(time.Hour)
	var listedAt time.Time
	for first := 10; first < 30; first++ {
		e.learn(fmt.Sprint("/m.mpd?bust=", first), mpd(dynamic, timeline(first, 3)))
		if first == 13 {
			listedAt = e.now
		}
	}
	want(t, "a lag restarted it", e.learn("/m.mpd?bust=0", mpd(dynamic, timeline(27, 3))).Restarted, false)
	for i := 10; i < 32; i++ {
		want(t, "index", e.find(fmt.Sprintf("/v/%d.m4s", 2*i)).Index, int64(i-9))
	}
	want(t, "listed at", e.find("/v/30.m4s").ListedAt.Equal(listedAt.Add(replyTime)), true)
	want(t, "window", e.find("/v/30.m4s").Window, 6*time.Second)
	want(t, "next", e.next("/v/30.m4s", 0), "/v/32.m4s")
	want(t, "has a time between segments", e.has("/v/31.m4s"), false)

	change := e.learn("/m.mpd?bust=1", mpd(dynamic, timeline(0, 1)))
	want(t, "dropped", len(change.Dropped), 22)
}

func TestAnIndexSplitsAFileIntoSubsegments(t *testing.T) {
	var sidx []byte
	for _, word := range []uint32{56, 0x73696478, 0, 1, 1000, 0, 0, 2, 500, 2000, 0, 700, 3000, 0} {
		sidx = binary.BigEndian.AppendUint32(sidx, word)
	}
	text := mpd(`mediaPresentationDuration="PT5S"`,
		`<BaseURL>f.mp4</BaseURL><SegmentBase indexRange="100-155"><Initialization range="0-99"/></SegmentBase>`)
	e := newEdge(t)
	e.learn("/m.mpd", text)
	e.LearnIndex(site, "/f.mp4", 100, sidx[:20])
	index, _ := e.WantsIndex(site, "/f.mp4")
	want(t, "wanted", index, manifest.Range{Offset: 100, Length: 56})

	e.LearnIndex(site, "/f.mp4", 0, append(make([]byte, 100), sidx...))
	e.learn("/m.mpd?bust=1", text)
	_, wanted := e.WantsIndex(site, "/f.mp4")
	want(t, "wanted again", wanted, false)
	want(t, "kind of the index", e.findAt("/f.mp4", 100).Kind, manifest.KindInit)
	want(t, "range", e.findAt("/f.mp4", 700).Range, manifest.Range{Offset: 656, Length: 700})
	want(t, "start", e.findAt("/f.mp4", 700).Start, 2*time.Second)
	want(t, "next", e.next("/f.mp4", 156), "/f.mp4@656")

	e.learn("/webm/m.mpd", text)
	e.LearnIndex(site, "/webm/f.mp4", 100, make([]byte, 56))
	_, wanted = e.WantsIndex(site, "/webm/f.mp4")
	want(t, "an unreadable index is wanted again", wanted, false)
	want(t, "kind of an unsplit file", e.findAt("/webm/f.mp4", 700).Kind, manifest.KindSegment)
}
