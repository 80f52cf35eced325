package peer

import (
	"flag"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/peeredge/peeredge/internal/manifest"
	"github.com/peeredge/peeredge/internal/wire"
)

func TestMain(m *testing.M) {
	flag.Set("rapid.seed", "1") // the command line may still choose another
	m.Run()
}

func TestPatienceAlwaysLeavesTimeForTheEdge(t *testing.T) {
	span := rapid.Map(rapid.Int64Range(0, 20_000), func(ms int64) time.Duration { return time.Duration(ms) * time.Millisecond })
	rapid.Check(t, func(t *rapid.T) {
		buffer, duration, edge := span.Draw(t, "buffer"), span.Draw(t, "duration"), span.Draw(t, "edge")
		wait := patience(buffer, duration, edge)
		if wait < 0 || wait > 0 && wait+2*edge+safety > buffer || wait == 0 && buffer > 2*edge+time.Second {
			t.Fatalf("waits %s", wait)
		}
	})
}

func TestAssignPrefersTheParentThenHoldersThenOneRelay(t *testing.T) {
	parent := source{id: "p", parent: true, ready: true, room: 32}
	near, far := source{id: "a", holds: true, ready: true, room: 2}, source{id: "b", holds: true, ready: true, cost: 1, room: 32}
	first, second := source{id: "r", ready: true, room: 2}, source{id: "s", ready: true, cost: 1, room: 32}
	for want, sources := range map[string][]source{
		"pppp": {far, first, parent}, "aabb": {first, far, near}, "rr": {second, first}, "": {{id: "x", holds: true, room: 32}},
	} {
		if got := strings.Join(assign(sources, 4), ""); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestAssignKeepsToEveryBound(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		sources := make([]source, rapid.IntRange(0, 8).Draw(t, "sources"))
		for i := range sources {
			sources[i] = source{
				id: strconv.Itoa(i), ready: rapid.Bool().Draw(t, "ready"), holds: rapid.Bool().Draw(t, "holds"),
				asked: rapid.IntRange(0, window).Draw(t, "asked"), room: rapid.IntRange(0, wire.MaxTransfers).Draw(t, "room"),
			}
		}
		n := rapid.IntRange(0, 50).Draw(t, "blocks")
		ids := assign(sources, n)
		for _, id := range ids {
			i, _ := strconv.Atoi(id)
			s := &sources[i]
			if s.asked, s.room = s.asked+1, s.room-1; !s.ready || s.asked > window || s.room < 0 {
				t.Fatalf("%+v is asked too much", *s)
			}
		}
		if len(ids) > n || len(slices.Compact(ids)) > maxHolders {
			t.Fatalf("asked %v for %d blocks", ids, n)
		}
	})
}

func TestAComposedURLKeepsTheViewersToken(t *testing.T) {
	const latest = "https://edge.test/a/7.ts?token=x&n=7"
	got, _ := compose(wire.Description{File: "8.mp4?n=8", Offset: 5, Size: 3, Total: 9}, latest)
	if want := (Address{"https://edge.test/a/8.mp4?n=8&token=x", manifest.Range{Offset: 5, Length: 3}}); got != want {
		t.Errorf("got %v, want %v", got, want)
	}
	for url, want := range map[string]bool{"https://edge.test/a/8.ts?token=x&n=8": true, "https://edge.test/a/8.ts?token=y&n=8": false} {
		if Guessed(wire.Description{File: "8.ts?n=8"}, latest, url) != want {
			t.Errorf("%s: want guessed to be %v", url, want)
		}
	}
}

func TestAComposedURLNeverLeavesItsFolder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		a, ok := compose(wire.Description{File: rapid.StringMatching(`[a./\\?&=#@:]{0,8}`).Draw(t, "file")}, "https://edge.test/a/7.ts?t=/x")
		if folder, name, _ := split(a.URL); ok && (folder != "https://edge.test/a/" || name == ".." || strings.Contains(name, `\`)) {
			t.Fatalf("composed %s", a.URL)
		}
	})
}

func TestUplinkLeavesOutPausesRoundTripsAndLostBlocks(t *testing.T) {
	const rtt, blockTime = 20 * time.Millisecond, 100 * time.Millisecond
	var u uplink
	now := time.Now()
	for i := range 9 {
		u.began(now, rtt)
		if now = now.Add(rtt + blockTime); i == 4 {
			now = now.Add(confirmWithin)
		}
		u.ended(now, wire.BlockBytes, i != 4)
		now = now.Add(time.Minute)
	}
	if want := int64(10 * wire.BlockBytes); u.bytesPerSecond < want-1 || u.bytesPerSecond > want {
		t.Errorf("measured %d bytes a second, want %d", u.bytesPerSecond, want)
	}
}
