package stats

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/peeredge/peeredge/internal/cause"
)

// loses counts megabytes that the edge had to send a second time.
func (st *Stream) loses(c cause.Cause, megabytes int64) {
	st.Sent(megabytes * 1e6)
	st.Tally(c.Tally(), megabytes*1e6)
	st.Tally(cause.Repeats, megabytes*1e6)
}

func TestAdviceIsRankedByBytesLoggedOnceAndOutlastsARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		s, logs := keeping(dir)
		s.AdviseWithFlags()
		s.at("/a.m3u8").loses(cause.NoLifetime, 10)
		s.at("/b.m3u8").loses(cause.Native, 30)
		s.Notice(Evidence{Kind: NoHTTPS})
		time.Sleep(3*collectEvery + tickEvery)
		equal(t, "warnings", logs.Len(), 2)
		if cures := fmt.Sprint(logs.All()[1].ContextMap()["cures"]); !strings.Contains(cures, "`--ttl 1m`") {
			t.Errorf("the log has %s", cures)
		}
		s.Close()

		time.Sleep(10 * time.Minute)
		next, _ := keeping(dir)
		defer next.Close()
		var told []string
		for _, a := range next.over(Live).Advice {
			told = append(told, fmt.Sprint(a.Kind, " ", a.Bytes/1e6, a.Gain, a.RecentBytes))
		}
		equal(t, "advice", strings.Join(told, ", "), "native-hls 30 0.75 0, no-lifetime 10 0.25 0, no-https 0 0 0")
		equal(t, "reachable offload", next.over(Hour).Unsaved.ReachableOffload, 1.0)
		time.Sleep(time.Hour)
		equal(t, "advice an hour later", len(next.over(Day).Advice), 0)
	})
}

func TestAStreamThatStopsSharingGetsAdviceDespiteAGoodHour(t *testing.T) {
	onClock(t, func(t *testing.T, s *Stats) {
		film := s.at("/film.m3u8")
		film.Add(PeerBytes, 500e6)
		film.loses(cause.Unknown, 10)
		equal(t, "advice while most is shared", len(s.over(Live).Advice), 0)

		time.Sleep(30 * time.Minute)
		film.loses(cause.Unknown, 50)
		var told []string
		for _, a := range s.over(Live).Advice {
			told = append(told, fmt.Sprint(a.Kind, " ", a.Bytes/1e6, a.RecentBytes/1e6))
		}
		equal(t, "advice while nothing is", strings.Join(told, ", "), "unknown 60 50")
	})
}
