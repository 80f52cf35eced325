package prefetch

import (
	"net/url"
	"regexp"
	"testing"
	"testing/synctest"
	"time"
)

func route(asked, rewritten string) Route {
	a, _ := url.Parse(asked)
	r, _ := url.Parse(rewritten)
	return Route{Asked: a, Rewritten: r}
}

func TestASiblingTakesTheViewersRouteAndTokens(t *testing.T) {
	tokens := Tokens{Viewer: []string{"t"}, Listed: []string{"sig"}, Paths: []*regexp.Regexp{regexp.MustCompile(`_w\d+`)}}
	for _, c := range [][5]string{
		{"/v/1.ts", "/1.ts", "http://h/v/2%20b.ts", "/v/2%20b.ts", "/2%20b.ts"},
		{"/s_w1_1.ts?t=me", "/s_w1_1.ts?t=me", "/s_w9_2.ts?x=1&t=other", "/s_w1_2.ts?x=1&t=me", "/s_w1_2.ts?x=1&t=me"},
		{"/1.ts?t=me&CMCD=a", "/1.ts", "/2.ts", "/2.ts?t=me", "/2.ts"},
		{"/1.ts?sig=one", "/1.ts?sig=one", "/2.ts?sig=two", "/2.ts?sig=two", "/2.ts?sig=two"},
		{"/1.ts?sig=all", "/1.ts?sig=all", "/2.ts", "/2.ts?sig=all", "/2.ts?sig=all"},
	} {
		listed, _ := url.Parse(c[2])
		from := route(c[0], c[1])
		if got := from.Sibling(listed, tokens); !from.Predictable() || got.Asked.String() != c[3] || got.Rewritten.String() != c[4] {
			t.Errorf("%v: got %v, predictable %t", c, got, from.Predictable())
		}
	}
}

func TestARewriteThatUsesTheFileNameIsUnpredictable(t *testing.T) {
	for _, rewritten := range []string{"/get.php", "/v/seg12.ts?name=seg12.ts"} {
		if route("/v/seg12.ts", rewritten).Predictable() {
			t.Errorf("%s is predictable", rewritten)
		}
	}
	for value, want := range map[string]bool{"/v/seg12.ts": true, "seg12": true, "12": true, "10.0.0.12:80": false, "": false, "/srv": false} {
		if got := route("/v/seg12.ts", "/v/seg12.ts").Mentions(value); got != want {
			t.Errorf("Mentions(%q) is %t", value, got)
		}
	}
}

func TestASerialStreamGivesTurnsInOrderAndOutwaitsAStuckOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, start := NewStreams(), time.Now()
		a, b := s.Begin(t.Context(), 1, false), s.Begin(t.Context(), 1, false)
		if other := s.Begin(t.Context(), 2, true); !a.Overlapped() || !b.Overlapped() || other.Overlapped() {
			t.Error("want overlap on the first stream only")
		}
		s.Serialize(1)
		order := make(chan int, 3)
		for i := range 3 {
			go func() {
				turn := s.Begin(t.Context(), 1, false)
				order <- i
				turn.End()
			}()
			synctest.Wait()
		}
		a.End()
		if synctest.Wait(); len(order) > 0 {
			t.Fatal("a turn began beside another")
		}
		b.End()
		for want := range 3 {
			if got := <-order; got != want || time.Since(start) > 0 {
				t.Errorf("turn %d went to %d after %s", want, got, time.Since(start))
			}
		}
		synctest.Wait()
		s.Begin(t.Context(), 1, false)
		if s.Begin(t.Context(), 1, false); time.Since(start) != maxWait {
			t.Errorf("waited %s for a stuck fetch", time.Since(start))
		}
	})
}

func TestAFullQueueRefuses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, release, started := NewQueue(), make(chan struct{}), 0
		for q.TryGo(func() { <-release }) {
			started++
		}
		close(release)
		if synctest.Wait(); started != maxRunning || !q.TryGo(func() {}) {
			t.Errorf("started %d, or took none after they ended", started)
		}
	})
}
