package edge

import (
	"fmt"
	"testing"
	"time"
)

func TestAFullTableOfScopesKeepsABusySwarmAndSaysWhatItLoses(t *testing.T) {
	runSwarm(t, options{}, func(s *site) {
		s.serve(renditions())
		for _, target := range []string{"/w/a.m3u8", "/w/a0.ts", "/v/a.m3u8", "/v/b.m3u8"} {
			s.get(target)
		}
		idle, busy := s.enter("/v/b0.ts"), s.enter("/v/a0.ts")
		const rows = 16
		s.cache.swarms.Scopes.Resize(rows)
		for i := range rows {
			time.Sleep(time.Second)
			s.get("/w/a0.ts", fmt.Sprintf("Origin: https://%d.example", i))
			s.get("/v/a0.ts")
		}

		busy.Scope = "ofanotheredge"
		s.wantDescribed(busy, true, "/v/a0.ts")
		s.wantDescribed(idle, false, "/v/b0.ts")
		if n := s.logs.FilterMessageSnippet("forgets what tickets cover").Len(); n != 1 {
			t.Errorf("%d warnings, want 1", n)
		}
		s.get("/v/b0.ts")
		s.wantDescribed(idle, true, "/v/b0.ts")
	})
}
