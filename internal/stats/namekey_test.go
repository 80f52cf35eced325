package stats

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/peeredge/peeredge/internal/redisconn"
	"github.com/peeredge/peeredge/internal/redistest"
)

const tokenPath = "/live/4135965/a.m3u8"

// releasedName is what the first release called the stream at tokenPath.
func releasedName() string {
	sum := sha256.Sum256([]byte("4135965"))
	return fmt.Sprintf("video.test/live/…%x/a.m3u8", sum[:3])
}

func TestDifferentStreamsHaveARowEach(t *testing.T) {
	long := strings.Repeat("/the-long-way-home", 8)
	onClock(t, func(t *testing.T, s *Stats) {
		folders := []string{
			"match-2026-12-24-18-00", "match-2026-12-24-20-00", "concert@wembley", "episode-1.2.3.4", "news;late", "news;early", "news",
			"10.0.0.5", "10.0.0.6", "ann@example.com", "bob@example.com", "tv;channel=1", "tv;channel=2", "a%2Fb", "a/b", "a%FE", "a%FF",
			long + "/one" + long, long + "/two" + long,
		}
		for _, folder := range folders {
			s.at("/" + folder + "/index.m3u8").Sent(1)
		}
		equal(t, "rows", len(s.over(Hour).Streams), len(folders))
	})
}

func TestAStandInCannotBeComputedWithoutTheEdgesSecret(t *testing.T) {
	names := map[string]bool{releasedName(): true, Conceal("video.test", tokenPath): true}
	for range 2 {
		onClock(t, func(_ *testing.T, s *Stats) {
			names[s.at(tokenPath).Name()] = true
			s.at(tokenPath).Sent(1)
			if text, _ := json.Marshal(s.over(Hour)); strings.Contains(string(text), string(s.key)) {
				t.Error("the report holds the key")
			}
		})
	}
	equal(t, "names of one stream", len(names), 4)
}

func TestAStreamKeepsItsRowOverAnUpgradeAndRestarts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		released := strings.Replace(string(savedSample(t)), "video.test/film.m3u8", releasedName(), 1)
		os.WriteFile(filepath.Join(dir, "history.json"), []byte(released), 0o600)
		for round := range int64(3) {
			s, _ := keeping(dir)
			s.at(tokenPath).Sent(1)
			rows := s.over(Month).Streams
			equal(t, "rows and bytes", fmt.Sprint(len(rows), rows[0].CacheBytes), fmt.Sprint(1, 1001+round))
			equal(t, "it has the released name", rows[0].Name == releasedName(), false)
			s.Close()
		}
	})
}

func TestEdgesOfOneSiteGiveAStreamOneName(t *testing.T) {
	redis := redistest.StartSecure(t)
	target, err := redisconn.Parse(redis.URL())
	if err != nil {
		t.Fatal(err)
	}
	a, _ := sharing(t, redis.URL(), "a", 0, "video.test")
	a.at(tokenPath).Add(PeerBytes, 1)

	// This one has had a viewer before it reaches Redis.
	b := New(nil)
	defer b.Close()
	b.at(tokenPath).Add(PeerBytes, 10)
	b.Share(target, []string{"video.test"})()

	total := newCounts()
	total[PeerBytes] = 100
	released, _ := json.Marshal(statement{
		Version: statementVersion, Edge: "old", At: time.Now(),
		Streams: map[string]*streamStatement{releasedName(): {Totals: map[Range]Counts{Hour: total}}},
	})
	a.exchanges[0].write(t.Context(), redis.Client(), "old", released, time.Now())

	equal(t, "the stream's bytes", a.afresh().Streams[0].PeerBytes, 111)
	equal(t, "its name", b.at(tokenPath).Name(), a.at(tokenPath).Name())
}
