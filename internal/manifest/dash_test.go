package manifest

import (
	"testing"
	"time"
)

const (
	fiveSeconds = `mediaPresentationDuration="PT5S"`
	dynamic     = `type="dynamic" availabilityStartTime="2030-01-01T00:00:00Z"`
	byNumber    = `<SegmentTemplate media="$Number$.m4s" duration="2"/>`
)

func mpdOf(attributes, body string) string {
	return `<?xml version="1.0" encoding="UTF-8"?>` + "\n" + `<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" ` + attributes + ">\n" + body + "\n</MPD>\n"
}

func periodOf(attributes, segments string) string {
	return `<Period ` + attributes + `><AdaptationSet><Representation id="v" bandwidth="800">` + "\n" + segments + "\n</Representation></AdaptationSet></Period>"
}

func mpd(attributes, segments string) string { return mpdOf(attributes, periodOf("", segments)) }

func timelineOf(attributes, steps string) string {
	return `<SegmentTemplate ` + attributes + `><SegmentTimeline>` + steps + `</SegmentTimeline></SegmentTemplate>`
}

var dashCases = []listingCase{
	{"by number", mpd(fiveSeconds, `<SegmentTemplate initialization="$RepresentationID$/i.mp4" media="$RepresentationID$/$Number%03d$.m4s" timescale="1000" duration="2000" startNumber="0"/>`),
		"init v/i.mp4; segment v/000.m4s; segment v/001.m4s; segment v/002.m4s"},
	{"a period that ends with a segment", mpd(`mediaPresentationDuration="PT4.004S"`, `<SegmentTemplate media="$Number$" timescale="30000" duration="60060"/>`),
		"segment 1; segment 2"},
	{"a period that ends within a tick", mpd(`mediaPresentationDuration="PT4.5S"`, byNumber), "segment 1.m4s; segment 2.m4s; segment 3.m4s"},
	{"an end number", mpd("", `<SegmentTemplate media="$Number$" duration="2" startNumber="8" endNumber="9"/>`), "segment 8; segment 9"},
	{"identifiers", mpd(`mediaPresentationDuration="PT1S"`, `<SegmentTemplate media="$Bandwidth%05d$/$$$Number$$Other$?n=$Number$&amp;a=1&b=2" duration="2"/>`),
		"segment 00800/$1$Other$?n=1&a=1&b=2"},
	{"spaces and accents", mpd(`mediaPresentationDuration="PT1S"`, `<BaseURL> été 1/ </BaseURL><SegmentTemplate media="à $Number$.m4s" duration="2"/>`),
		"segment %C3%A9t%C3%A9%201/%C3%A0%201.m4s"},
	{"by time", mpd("", timelineOf(`media="$Time$"`, `<S t="10" d="2" r="1"/><S d="3"/><S t="20" d="1"/>`)), "segment 10; segment 12; segment 14; segment 20"},
	{"a numbered timeline", mpd("", timelineOf(`media="$Number$-$Time$" startNumber="5"`, `<S d="2" r="1"/><S n="9" d="2"/>`)), "segment 5-0; segment 6-2; segment 9-4"},
	{"open repeats", mpd(fiveSeconds, timelineOf(`media="$Time$" presentationTimeOffset="100"`, `<S t="100" d="1" r="-1"/><S t="102" d="2" r="-1"/>`)),
		"segment 100; segment 101; segment 102; segment 104"},
	{"an inherited template", mpdOf(fiveSeconds, `<Period><SegmentTemplate duration="5"/><AdaptationSet><SegmentTemplate media="$RepresentationID$$Number$"/>`+
		`<Representation id="a"/><Representation id="b"><SegmentTemplate startNumber="7"/></Representation></AdaptationSet></Period>`), "segment a1; segment b7"},
	{"a list", mpd(fiveSeconds, `<SegmentList duration="2"><Initialization sourceURL="i.mp4"/><SegmentURL media="a.m4s"/><SegmentURL media="b.m4s"/></SegmentList>`),
		"init i.mp4; segment a.m4s; segment b.m4s"},
	{"a list of ranges", mpd(fiveSeconds, `<BaseURL>f.mp4</BaseURL><SegmentList duration="2"><Initialization range="0-9"/><SegmentURL mediaRange="10-99"/><SegmentURL mediaRange="100-"/></SegmentList>`),
		"init f.mp4 10@0; segment f.mp4 90@10; segment f.mp4 -1@100"},
	{"one indexed file", indexed, "init f.mp4 100@0; segment f.mp4"},
	{"a subtitle file", mpd(fiveSeconds, `<BaseURL>en.vtt</BaseURL>`), "segment en.vtt"},
	{"nested BaseURLs", mpdOf(fiveSeconds, `<BaseURL>https://cdn.example/a/</BaseURL><Period><BaseURL>b/c/</BaseURL><AdaptationSet><BaseURL>../d/</BaseURL>`+
		`<Representation><BaseURL>f.mp4</BaseURL></Representation></AdaptationSet></Period>`), "segment https://cdn.example/a/b/d/f.mp4"},
	{"alternative BaseURLs", mpdOf(fiveSeconds, `<BaseURL>a/</BaseURL><BaseURL>b/</BaseURL>`+
		periodOf("", `<BaseURL>x/</BaseURL><BaseURL>https://cdn.example/</BaseURL><SegmentTemplate media="$Number$" duration="5"/>`)),
		"segment a/x/1; segment https://cdn.example/1; segment b/x/1"},
	{"absolute URLs under alternatives", mpd(fiveSeconds, `<BaseURL>a/</BaseURL><BaseURL>b/</BaseURL><SegmentTemplate media="/show/$Number$" duration="5"/>`), "segment 1"},
	{"periods", periods, "segment 1.m4s; segment 2.m4s; segment ad/1.m4s; segment 3"},
	{"licence servers", mpd(fiveSeconds, `<ContentProtection schemeIdUri="urn:uuid:EDEF8BA9-79D6-4ACE-A3C8-27DCD51D21ED"><dashif:Laurl>licence</dashif:Laurl></ContentProtection>`+
		`<BaseURL>f.mp4</BaseURL>`), "key licence; segment f.mp4"},
	{"prefixes and foreign elements", `<!-- by hand --><d:MPD xmlns:d="urn:mpeg:dash:schema:mpd:2011"><d:Period><d:EventStream><BaseURL>no/</BaseURL></d:EventStream>` +
		`<d:AdaptationSet><d:Representation><d:BaseURL><![CDATA[f.mp4?a&b]]></d:BaseURL></d:Representation></d:AdaptationSet></d:Period></d:MPD>`, "segment f.mp4?a&b"},
}

var (
	indexed = mpd(fiveSeconds, `<BaseURL>f.mp4</BaseURL><SegmentBase indexRange="100-155"><Initialization range="0-99"/></SegmentBase>`)
	periods = mpdOf(`mediaPresentationDuration="PT8S"`, periodOf(`duration="PT4S"`, byNumber)+periodOf(`id="ad"`, `<BaseURL>ad/</BaseURL>`+byNumber)+
		periodOf(`start="PT6S"`, `<SegmentTemplate media="$Number$" duration="2" startNumber="3" presentationTimeOffset="4"/>`))
)

func TestDASHListings(t *testing.T) {
	for _, c := range dashCases {
		t.Run(c.name, func(t *testing.T) { wantListed(t, parse(t, c.text), epoch, c.want) })
	}
}

func TestSegmentsArePlacedInThePresentation(t *testing.T) {
	want(t, "periods", places(parse(t, periods), epoch), "1 0s+2s; 2 2s+2s; 1 4s+2s; 3 6s+2s")
	list := mpd("", `<SegmentList timescale="10" startNumber="4"><SegmentTimeline><S d="15"/><S d="5"/></SegmentTimeline><SegmentURL media="a"/><SegmentURL media="b"/></SegmentList>`)
	want(t, "list", places(parse(t, list), epoch), "4 0s+1.5s; 5 1.5s+500ms")
	want(t, "file", places(parse(t, indexed), epoch), "0 0s+5s")
	want(t, "index", parse(t, indexed).Renditions[0].Index, Range{100, 56})
}

func TestRepresentationsInheritTheirDescription(t *testing.T) {
	m := parse(t, mpdOf("", `<Period id="p"><AdaptationSet mimeType="video/mp4" codecs="avc1.64001f" width="1280" height="720">`+
		`<ContentProtection schemeIdUri="urn:mpeg:dash:mp4protection:2011" value="cenc"/><Representation id="v" bandwidth="3000"/></AdaptationSet>`+
		`<AdaptationSet lang="en"><Representation contentType="audio"/><Representation mimeType="application/ttml+xml"/>`+
		`<Representation mimeType="application/mp4" codecs="wvtt"/><Representation mimeType="image/jpeg"/></AdaptationSet></Period>`))
	want(t, "video", *m.Renditions[0], Rendition{ID: "v", Track: Video, Bandwidth: 3000, Codecs: "avc1.64001f", Resolution: "1280x720", PeriodID: "p"})
	for i, track := range []Track{Audio, Subtitles, Subtitles, Images} {
		want(t, "track", m.Renditions[i+1].Track, track)
		want(t, "language", m.Renditions[i+1].Language, "en")
	}
	want(t, "encryption", m.Encryption, []string{"cenc"})
}

func TestTheClockDecidesWhatADynamicMPDLists(t *testing.T) {
	const early = `<SegmentTemplate media="$Number$" duration="2" availabilityTimeOffset="1.5" availabilityTimeComplete="false"/>`
	for _, c := range []struct {
		name, text string
		elapsed    time.Duration
		want       string
	}{
		{"before the start", mpd(dynamic, byNumber), -time.Hour, ""},
		{"just before a segment ends", mpd(dynamic, byNumber), 4*time.Second - time.Millisecond, "1 0s+2s"},
		{"as it ends", mpd(dynamic, byNumber), 4 * time.Second, "1 0s+2s; 2 2s+2s"},
		{"a time-shift buffer", mpd(dynamic+` timeShiftBufferDepth="PT4S"`, byNumber), 21 * time.Second, "8 14s+2s; 9 16s+2s; 10 18s+2s"},
		{"low latency, too early", mpd(dynamic, early), 2400 * time.Millisecond, "1 0s+2s"},
		{"low latency", mpd(dynamic, early), 2500 * time.Millisecond, "1 0s+2s; 2 2s+2s"},
		{"an offset on the BaseURL", mpd(dynamic, `<BaseURL availabilityTimeOffset="INF">a/</BaseURL>`+byNumber), time.Second, "1 0s+2s"},
		{"a timeline ahead of the clock", mpd(dynamic, timelineOf(`media="$Time$"`, `<S t="10" d="2" r="1"/>`)), 0, "1 10s+2s; 2 12s+2s"},
		{"an open timeline", mpd(dynamic, timelineOf(`media="$Time$"`, `<S d="3"/><S d="2" r="-1"/>`)), 6 * time.Second, "1 0s+3s; 2 3s+2s"},
		{"a later period", mpdOf(dynamic, periodOf(`start="PT0S"`, byNumber)+periodOf(`start="PT2S"`, byNumber)), 5 * time.Second, "1 0s+2s; 1 2s+2s"},
		{"a period with no start yet", mpdOf(dynamic, periodOf(`start="PT0S"`, byNumber)+periodOf("", byNumber)), 2 * time.Second, "1 0s+2s"},
	} {
		want(t, c.name, places(parse(t, c.text), epoch.Add(c.elapsed)), c.want)
	}

	m := parse(t, mpd(dynamic+` minimumUpdatePeriod="PT1M0.5S" publishTime="2030-01-01T00:00:09"`, early))
	want(t, "live with low latency", m.Live && m.LowLatency, true)
	want(t, "times", []time.Duration{m.TargetDuration, m.UpdatePeriod, m.Published.Sub(epoch), m.Renditions[0].Template.Complete(1).Sub(epoch)},
		[]time.Duration{2 * time.Second, 60500 * time.Millisecond, 9 * time.Second, 4 * time.Second})
}

func TestADynamicMPDOfAnyAgeListsNoMoreThanTheLimit(t *testing.T) {
	m, err := Parse([]byte(mpd(`type="dynamic" availabilityStartTime="1970-01-01T00:00:00Z"`, byNumber)), testBase, Options{Limits: Limits{Segments: 3}})
	if err != nil {
		t.Fatal(err)
	}
	wantListed(t, m, time.Unix(2_000_000_000, 0), "segment 999999999.m4s; segment 1000000000.m4s")
}
