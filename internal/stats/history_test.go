package stats

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
)

// keeping starts Stats on dir, and returns what they warn of.
func keeping(dir string) (*Stats, *observer.ObservedLogs) {
	core, logs := observer.New(zap.WarnLevel)
	s := New(zap.New(core))
	s.Keep(dir)
	return s, logs
}

// savedSample is the file of version 1 as it was first written. The fake clock starts on its day.
func savedSample(t testing.TB) []byte {
	text, err := os.ReadFile("testdata/history-v1.json")
	if err != nil {
		t.Fatal(err)
	}
	return text
}

func TestHistoryIsSavedWhileRunningAndAtTheEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir, crashed := t.TempDir(), t.TempDir()
		s, _ := keeping(dir)
		s.at("/film.m3u8").Sent(1)
		time.Sleep(saveEvery + tickEvery)
		os.CopyFS(crashed, os.DirFS(dir))
		s.at("/film.m3u8").Sent(2)
		s.Close()

		for folder, want := range map[string]int64{crashed: 1, dir: 3} {
			next, _ := keeping(folder)
			r := next.over(Day)
			equal(t, "total and stream", [...]int64{r.Total.CacheBytes, r.Streams[0].CacheBytes}, [...]int64{want, want})
			equal(t, "the live range", next.over(Live).Total.CacheBytes, want)
			equal(t, "the edge's id", next.id, s.id)
			next.Close()
		}
	})
}

func TestVersion1IsReadAsAnEditorMaySaveIt(t *testing.T) {
	plain := savedSample(t)
	for name, text := range map[string][]byte{
		"plain":        plain,
		"BOM and CRLF": append([]byte("\uFEFF\r\n"), bytes.ReplaceAll(plain, []byte("\n"), []byte("\r\n"))...),
		"later counts": bytes.ReplaceAll(plain, []byte(`"peerBytes"`), []byte(`"later": 5, "peerBytes"`)),
	} {
		synctest.Test(t, func(t *testing.T) {
			dir := t.TempDir()
			os.WriteFile(filepath.Join(dir, "history.json"), text, 0o600)
			s, logs := keeping(dir)
			defer s.Close()
			r := s.over(Month)
			equal(t, name+": warnings", logs.Len(), 0)
			equal(t, name+": offload", r.Total.Offload, 0.75)
			equal(t, name+": stalls", r.Experience["control"].Stalls, 2)
			equal(t, name+": stream", r.Streams[0].Name, "video.test/film.m3u8")
		})
	}
}

func TestAnUnreadableHistoryIsSetAsideWithAWarning(t *testing.T) {
	for _, text := range []string{"", `{"version": 1, "series": {"hour": [{"at`, `{"version": 2, "series": 7}`} {
		dir := t.TempDir()
		os.WriteFile(filepath.Join(dir, "history.json"), []byte(text), 0o600)
		s, logs := keeping(dir)
		s.at("/film.m3u8").Sent(1)
		equal(t, "error", s.Close(), nil)
		kept, err := os.ReadFile(logs.All()[0].ContextMap()["kept_as"].(string))
		if err != nil || string(kept) != text {
			t.Errorf("kept %q of %q: %v", kept, text, err)
		}
	}
}

func TestAFolderThatCannotBeUsedIsAWarning(t *testing.T) {
	file := filepath.Join(t.TempDir(), "file")
	os.WriteFile(file, nil, 0o600)
	s, logs := keeping(file)
	defer s.Close()
	s.at("/film.m3u8").Sent(1)
	equal(t, "warnings", logs.Len(), 1)
	equal(t, "bytes", s.over(Hour).Total.CacheBytes, 1)
}

func TestTwoEdgesInOneFolderKeepAHistoryEach(t *testing.T) {
	dir := t.TempDir()
	for round := range int64(2) {
		a, _ := keeping(dir)
		b, _ := keeping(dir)
		a.Other().Sent(1)
		b.Other().Sent(10)
		equal(t, "bytes", [...]int64{a.over(Day).Total.CacheBytes, b.over(Day).Total.CacheBytes}, [...]int64{round + 1, 10 * (round + 1)})
		a.Close()
		b.Close()
	}
}

// FuzzStoredFigures takes its text for a history, and for another edge's statement.
func FuzzStoredFigures(f *testing.F) {
	f.Add(savedSample(f))
	f.Add([]byte(`{"version":1,"at":"2000-01-01T00:00:00Z","sinceStart":null,"series":{"year":[{}],"hour":[{"at":946684799,"counts":null}]},"streams":{"":null,"a":{}}}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		now := time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)
		edges := []*statement{{At: now, Series: series{}}}
		if old, err := parseHistory(text); err == nil {
			edges[0].Series.merge(old.Series, allCounts)
		}
		if d := parseStatement(text); d != nil {
			edges = append(edges, d)
		}
		for r := range grids {
			if offload := (Query{Range: r}).report(edges, now).Total.Offload; offload < 0 || offload > 1 {
				t.Fatalf("offload %v", offload)
			}
		}
	})
}
