package catalog

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

func TestOnlyTheNewestVersionsOfALiveMPDAwaitPatches(t *testing.T) {
	e := newEdge(t)
	learn := func(n int, kind, padding string) {
		e.now = epoch.Add(time.Duration(2*n) * time.Second)
		e.learn("/v/i.mpd", fmt.Sprintf(`<MPD id="m" type=%q availabilityStartTime="2030-01-01T00:00:00Z" publishTime=%q>%s
<PatchLocation>p?after=%d</PatchLocation><Period><AdaptationSet><SegmentTemplate media="$Number$.m4s"><SegmentTimeline>
<S d="2" r="%[4]d"/></SegmentTimeline></SegmentTemplate><Representation id="v"/></AdaptationSet></Period></MPD>`,
			kind, e.now.Format(time.RFC3339), padding, n))
	}
	for n := range 20 {
		learn(n, "dynamic", "")
	}
	bases := e.spaces[site].bases
	want(t, "versions", len(bases), maxBases)
	want(t, "has the newest", len(bases["/v/p?after=19"]), 1)

	large := "<!--" + strings.Repeat("x", maxBaseBytes/2) + "-->"
	learn(20, "dynamic", large)
	learn(21, "dynamic", large)
	want(t, "versions of a large one", len(bases), leastBases)
	want(t, "their text is counted", e.size > maxBaseBytes, true)

	learn(22, "static", "")
	want(t, "versions after the end", len(bases), 0)
}
