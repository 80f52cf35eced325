package edge

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/peeredge/peeredge/internal/cause"
	"github.com/peeredge/peeredge/internal/stats"
)

const (
	byElement = "Sec-Fetch-Dest: video"
	byScript  = "Sec-Fetch-Dest: empty"
)

// withHeavyTitle has segments of 3 MB, so that a single stray one is enough for advice.
func withHeavyTitle(t *testing.T, test func(s *site)) {
	runSwarm(t, options{}, func(s *site) {
		s.serve(file(playlist("%d.ts", 0, 12, false)))
		s.get("/v/a.m3u8")
		s.serve(func(w http.ResponseWriter, r *http.Request) { file(media(r.URL.Path, 3e6))(w, r) })
		test(s)
	})
}

func browserOf(viewer string) string { return "User-Agent: Mozilla/5.0 " + viewer }

func (s *site) loadScript(viewer string) {
	s.edge.NoticeScript(newRequest(http.MethodGet, "/client.js", browserOf(viewer), "Sec-Fetch-Dest: script"))
}

// fetch asks for the first few segments, with a gap after each.
func (s *site) fetch(viewer, by string, segments int, gap time.Duration) {
	for i := range segments {
		s.get(fmt.Sprintf("/v/%d.ts", i), browserOf(viewer), by)
		time.Sleep(gap)
	}
}

func TestAViewersOwnSecondCopyRaisesNoAdvice(t *testing.T) {
	withHeavyTitle(t, func(s *site) {
		s.loadScript("ann")
		for range 3 {
			s.fetch("ann", byElement, 12, 2*time.Second)
		}
		s.wantText("advice on one viewer", s.report("").Advice, "[]")
		s.loadScript("bob")
		s.fetch("bob", byElement, 12, 2*time.Second)
		s.wantAdvice(stats.Kind(cause.Native.Kind()))
	})
}

func TestTwoTabsThatPlaySideBySideRaiseAdvice(t *testing.T) {
	withHeavyTitle(t, func(s *site) {
		for ahead := range 12 {
			s.get(fmt.Sprintf("/v/%d.ts", ahead), browserOf("operator"), byScript)
			if behind := ahead - 2; behind >= 0 {
				s.get(fmt.Sprintf("/v/%d.ts", behind), browserOf("operator"), byScript)
			}
			time.Sleep(2 * time.Second)
		}
		s.wantAdvice(stats.Kind(cause.NoScript.Kind()))
	})
}

func TestACrowdThatLooksLikeOneViewerRaisesAdvice(t *testing.T) {
	withHeavyTitle(t, func(s *site) {
		for range 6 {
			s.fetch("office", byScript, 12, time.Second)
		}
		s.wantAdvice(stats.Kind(cause.NoScript.Kind()))
	})
}

func TestWhatIsFetchedBeforeAPlayerAndTheScriptTakeOverIsStartUp(t *testing.T) {
	withHeavyTitle(t, func(s *site) {
		for _, viewer := range []string{"ann", "bob", "bob"} {
			s.loadScript(viewer)
			s.fetch(viewer, byElement, 5, 700*time.Millisecond)
			time.Sleep(3 * time.Second)
			s.fetch(viewer, byScript, 4, 500*time.Millisecond)
			time.Sleep(10 * time.Second)
		}
		r := s.report("")
		s.wantText("advice", r.Advice, "[]")
		s.wantText("largest cause", fmt.Sprint(r.Unsaved.Causes[0].Cause, r.Unsaved.Causes[0].Bytes), "start-up81000000")
	})
}

func TestTheReportSaysForAnHourThatACDNHidesViewers(t *testing.T) {
	withHeavyTitle(t, func(s *site) {
		s.get("/v/0.ts", "Via: 1.1 Caddy", "X-Forwarded-For: 192.0.2.7")
		s.wantText("behind a load balancer", s.report("").BehindCDN, "false")
		s.get("/v/1.ts", "CDN-Loop: cdn.test")
		s.wantText("by a request's header", s.report("").BehindCDN, "true")
		time.Sleep(2 * time.Hour)
		s.wantText("later", s.report("").BehindCDN, "false")
		s.edge.Stats.Other().Add(stats.CDNBytes, 1)
		s.wantText("by a viewer's word", s.report("").BehindCDN, "true")
	})
}

func (s *site) namedRows() []stats.StreamReport {
	return slices.DeleteFunc(s.report("").Streams, func(row stats.StreamReport) bool { return row.Name == "" })
}

func TestAStreamWhoseManifestFailsFromTheStartHasARow(t *testing.T) {
	for _, broken := range []http.HandlerFunc{answer(http.StatusInternalServerError, nil), unreachable} {
		run(t, options{}, func(s *site) {
			s.serve(broken)
			for range 3 {
				s.get("/news/a.m3u8")
				time.Sleep(5 * time.Second)
			}
			rows := s.namedRows()
			if len(rows) != 1 || !strings.HasSuffix(rows[0].Name, "/news/a.m3u8") || rows[0].Trouble == nil {
				s.Fatalf("got %+v", rows)
			}
			s.wantText("symptom", rows[0].Trouble.Symptom, "origin-errors")
		})
	}
}

func TestAScanMakesNoRowsAndInAnOutageOnlyAFew(t *testing.T) {
	run(t, options{}, func(s *site) {
		scan := func(origin http.HandlerFunc, format string, paths int) int {
			s.serve(origin)
			for i := range paths {
				s.get(fmt.Sprintf(format, i))
			}
			return len(s.namedRows())
		}
		failing := answer(http.StatusInternalServerError, nil)
		s.wantText("rows of absent paths", scan(answer(http.StatusNotFound, nil), "/absent/%d.m3u8", 200), "0")
		s.wantText("rows of unlisted segments", scan(failing, "/%d/0.ts", 20), "0")
		s.wantText("rows in an outage", scan(failing, "/news/%d.m3u8", 200), "16")
		time.Sleep(time.Minute)
		s.wantText("rows once two have recovered", scan(stream(playlist("%d.ts", 0, 2, false)), "/news/%d.m3u8", 2), "16")
		s.wantText("rows with their places taken", scan(failing, "/sport/%d.m3u8", 200), "18")
		time.Sleep(11 * time.Minute)
		s.wantText("rows once the idle have made way", scan(failing, "/late/%d.m3u8", 1), "3")
	})
}
