package stats

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestAStreamsWorstSymptomIsNamedWithItsCause(t *testing.T) {
	well := Experience{Starts: 100, StartupMedianMs: 500, PlayedSeconds: 1000}
	stalling := Experience{Starts: 2, PlayedSeconds: 50, StalledSeconds: 50, Stalls: 9, StallRatio: 0.5}
	quick := Origin{Requests: 100, TimedSegments: 90, Speed: 20}
	slow := Origin{Requests: 100, TimedSegments: 90, Speed: 0.5, BitsPerSecond: 750e3, Bitrate: 1.5e6}
	failing := Origin{Requests: 10, Errors: 4, Failed: 3, Cut: 1}
	for name, tc := range map[string]struct {
		Health
		viewers     int
		want, words string
	}{
		"healthy":                  {Health{Experience: well, Origin: quick}, 100, "", ""},
		"one bad line of many":     {Health{StuckViewers: 1, Experience: Experience{Starts: 100, Freezes: 1}, Origin: quick}, 100, "", ""},
		"one hitch":                {Health{Experience: Experience{PlayedSeconds: 4, StalledSeconds: 0.2, StallRatio: 0.05}}, 1, "", ""},
		"one error":                {Health{Experience: well, Origin: Origin{Requests: 2, Errors: 1, Failed: 1}}, 1, "", ""},
		"slow, hidden by prefetch": {Health{Experience: well, Origin: slow}, 100, "", ""},
		"frozen":                   {Health{StuckViewers: 1, Experience: stalling, Origin: failing}, 1, "stuck origin-errors", "4 of 10 requests: 3 server errors, 1 download cut short."},
		"never started":            {Health{StuckViewers: 2}, 0, "stuck ", "for 2 viewers"},
		"was frozen":               {Health{Experience: Experience{Starts: 9, PlayerErrors: 1}, Origin: quick}, 0, "failures ", "reported 1 player error."},
		"behind a slow origin":     {Health{Experience: stalling, Origin: slow}, 2, "stalls slow-origin", "at 750 kbit/s, and they play at 1.5 Mbit/s"},
		"behind a quick origin":    {Health{Experience: stalling, Origin: quick}, 2, "stalls ", "The origin keeps up"},
		"behind a distant origin":  {Health{Experience: Experience{StartupMedianMs: 6000}, Origin: Origin{Requests: 5, DelayMs: 2000}}, 2, "slow-start slow-origin", "2.0 s"},
		"failing, and buffered":    {Health{Experience: well, Origin: failing}, 2, "origin-errors origin-errors", "No viewer"},
		"slow, and no reports":     {Health{Origin: slow}, 0, "slow-origin slow-origin", "No viewer"},
	} {
		var got, text string
		if found := tc.diagnose(tc.viewers); found != nil {
			got, text = fmt.Sprint(found.Symptom, " ", found.Cause), found.Evidence+found.Why
		}
		if got != tc.want || !strings.Contains(text, tc.words) {
			t.Errorf("%s: got %q: %s", name, got, text)
		}
	}
}

func TestTroubleNowShowsInALongRangeAndLaterAsOver(t *testing.T) {
	onClock(t, func(t *testing.T, s *Stats) {
		s.Experienced(WithPeers, s.at("/big.m3u8"), Cohorts{}, Measures{PlayedMs: 1e9})
		time.Sleep(10 * time.Minute)
		for _, path := range []string{"/big.m3u8", "/small.m3u8"} {
			s.Experienced(WithPeers, s.at(path), Cohorts{}, Measures{PlayedMs: 5000, StalledMs: 5000, Stalls: 1})
		}
		troubles := func() (text string) {
			for _, st := range s.over(Day).Streams {
				if st.Trouble != nil {
					text += fmt.Sprintf("%s %v, ", st.Name, st.Trouble.Now)
				}
			}
			return text + fmt.Sprint(s.Snapshot().Troubled)
		}
		equal(t, "at once", troubles(), "video.test/big.m3u8 true, video.test/small.m3u8 true, map[{stalls false}:2]")
		time.Sleep(10 * time.Minute)
		equal(t, "later", troubles(), "video.test/small.m3u8 false, map[]")
	})
}

func TestHealthAndCohortsOutlastARestartAndAddUpOverEdges(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		before, _ := keeping(dir)
		cohorts := before.CohortsOf(Viewer{UserAgent: "Mozilla/5.0 (iPhone)", Scope: 1000})
		cohorts.Add(PeerBytes, 300)
		cohorts.Add(CacheBytes, 100)
		before.Experienced(Control, before.at("/film.m3u8"), cohorts, Measures{PlayedMs: 3000})
		before.at("/film.m3u8").Add(OriginFailed, 2)
		before.Close()

		s, _ := keeping(dir)
		defer s.Close()
		defer s.Attach(Source{Collect: func(c *Sample) { c.Stuck[s.at("/film.m3u8")]++ }})()
		now, q := time.Now(), Query{Range: Day}
		text, _ := json.Marshal(s.statement(now))
		edges := []*statement{s.statement(now), parseStatement(text)}
		film := q.report(edges, now).Streams[0]
		equal(t, "the stream", fmt.Sprint(film.Experience.PlayedSeconds, film.Origin.Errors, film.StuckViewers), "6 4 2")
		browsers, scopes := q.cohortReports(s.cohorts, edges, now)
		want := CohortReport{"ios", 0.75, 800, 600, Experience{PlayedSeconds: 6}}
		equal(t, "browsers", fmt.Sprint(browsers), fmt.Sprint([]CohortReport{want}))
		want.Name = "more"
		equal(t, "scopes", fmt.Sprint(scopes), fmt.Sprint([]CohortReport{want}))
		equal(t, "the edge's own bytes", s.over(Day).Total.PlayedBytes, 0)
	})
}

func TestBrowsersAreToldApartDespiteWhatTheyResemble(t *testing.T) {
	const webKit, chrome = " AppleWebKit/605.1.15 (KHTML, like Gecko) ", " AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36"
	for userAgent, want := range map[string]Browser{
		"Mozilla/5.0 (Macintosh; Intel Mac OS X 10_15_7)" + chrome:                                  "chrome",
		"Mozilla/5.0 (Windows NT 10.0; Win64; x64)" + chrome + " Edg/140.0.0.0":                     "edge",
		"Mozilla/5.0 (Android 15; Mobile; rv:140.0) Gecko/140.0 Firefox/140.0":                      "firefox",
		"Mozilla/5.0 (Macintosh; Intel Mac OS X 10_15_7)" + webKit + "Version/18.0 Safari/605.1.15": "safari",
		"AppleCoreMedia/1.0.0.24A335 (Macintosh; U; Intel Mac OS X 15_0; en_us)":                    "safari",
		"Mozilla/5.0 (Linux; Android 10; K)" + chrome:                                               "android",
		"Mozilla/5.0 (iPhone; CPU iPhone OS 18_0 like Mac OS X)" + webKit + "CriOS/140.0":           "ios",
		"AppleCoreMedia/1.0.0.22J357 (Apple TV; U; CPU OS 18_0 like Mac OS X; en_us)":               "tv",
		"Mozilla/5.0 (SMART-TV; Linux; Tizen 8.0)" + chrome:                                         "tv",
		"Player/2.0 (Linux;Android 14) ExoPlayerLib/2.19.1":                                         "app",
		"": "app",
	} {
		equal(t, userAgent, browserOf(userAgent), want)
	}
}
