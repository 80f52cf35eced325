package stats

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/peeredge/peeredge/internal/cause"
	"github.com/peeredge/peeredge/internal/redistest"
)

func TestTheLogReadsNoOtherEdgesFigures(t *testing.T) {
	redis := redistest.StartSecure(t)
	a, _ := sharing(t, redis.URL(), "a", 1, "video.test")
	a.at("/film.m3u8").loses(cause.Native, 30)
	equal(t, "advice", fmt.Sprint(a.logAdvice(nil)), "[native-hls]")
	equal(t, "never read", a.exchanges[0].readAt.IsZero(), true)
}

func TestAHistoryNamesEachCauseOnceAndLosesNoCount(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		s, _ := keeping(dir)
		for c := range streamCounts {
			s.at("/film.m3u8").Add(c, int64(c+1)<<20)
		}
		want := s.statement(time.Now()).Streams["video.test/film.m3u8"].Totals[Hour]
		s.Close()
		text, _ := os.ReadFile(filepath.Join(dir, "history.json"))
		equal(t, "mentions", strings.Count(string(text), `"tally.slow"`), 1)

		next, _ := keeping(dir)
		defer next.Close()
		d := next.statement(time.Now())
		d.pack()
		text, _ = json.Marshal(d)
		d = parseStatement(text)
		equal(t, "the stream", fmt.Sprint(d.Streams["video.test/film.m3u8"].Totals[Hour]), fmt.Sprint(want))
		equal(t, "the site", fmt.Sprint(d.Series.total(Hour, time.Now())), fmt.Sprint(want))
	})
}

func TestPackedCountsGoByTheWritersNames(t *testing.T) {
	got, want := newCounts(), newCounts()
	want[CountOf(cause.Slow.Tally())] = 7
	packingOf([]string{"of a later release", "tally.slow"}).unpack(got, []byte{0, 5, 1, 7, 2, 9})
	equal(t, "counts", fmt.Sprint(got), fmt.Sprint(want))
}

func FuzzUnpack(f *testing.F) {
	for _, seed := range []string{"\x00\x01", "\x01", "\x01\x80", "\x7f\x01", strings.Repeat("\xff", 12), "\x01" + strings.Repeat("\xff", 9) + "\x01"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, packed []byte) {
		c := newCounts()
		packingOf(packedNames).unpack(c, packed)
		packingOf(packedNames).unpack(nil, packed)
		if slices.Min(c) < 0 || slices.Max(c) > greatestCount {
			t.Errorf("got %v", c)
		}
	})
}
