package cause

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
)

const mb = 1_000_000

func (b Bytes) inMB() string {
	var parts []string
	for _, c := range All() {
		if b[c] != 0 {
			parts = append(parts, fmt.Sprint(c, " ", b[c]/mb))
		}
	}
	return strings.Join(parts, ", ")
}

type tallies = map[Tally]int64

func TestBytesGoToTheirCause(t *testing.T) {
	for name, c := range map[string]struct {
		sent    int64
		tallies tallies
		want    string
	}{
		"a lone viewer without the script": {10, tallies{NoScript.Tally(): 10}, "first-copy 10"},
		"two without it":                   {20, tallies{NoScript.Tally(): 20, Repeats: 10}, "first-copy 10, no-script 10"},
		"a native viewer ahead of one with the script": {
			20, tallies{Native.Tally(): 10, Unknown.Tally(): 10, Alone.Tally(): 10, Repeats: 10}, "alone 10, native-hls 10",
		},
		"one after the other":           {20, tallies{Unknown.Tally(): 20, Alone.Tally(): 20, Repeats: 10}, "alone 20"},
		"the socket is on another edge": {20, tallies{NoScript.Tally(): 20, FirstCopy.Tally(): 10, Slow.Tally(): 10, Repeats: 10}, "first-copy 10, slow 10"},
		"a claim on bytes never sent":   {15, tallies{Unknown.Tally(): 5, Native.Tally(): 10, Urgent.Tally(): 900, Repeats: 15}, "native-hls 10, urgent 5"},
		"two groups, one title":         {20, tallies{Unknown.Tally(): 20, Scope.Tally(): 20, Repeats: 10}, "first-copy 10, scope 10"},
		"private media":                 {30, tallies{FirstUnshared: 10, Private.Tally(): 20}, "first-copy 10, private 20"},
		"an earlier release's history":  {30, tallies{Opening: 1}, "start-up 1, unrecorded 29"},
	} {
		f := Facts{EdgeBytes: c.sent * mb}
		for tally, n := range c.tallies {
			f.Tallies[tally] = n * mb
		}
		if got := Attribute(f).inMB(); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestThePartsAddUpAndSilenceMeansSharing(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	some := func() int64 { return random.Int64N(3) / 2 * random.Int64N(1<<random.IntN(55)) }
	for range 20_000 {
		f := Facts{EdgeBytes: some(), CDNBytes: some(), OverheadBytes: some(), TURNBytes: some()}
		for i := range f.Tallies {
			f.Tallies[i] = some()
		}
		b, whole := Attribute(f), f.EdgeBytes+f.CDNBytes+f.OverheadBytes+f.TURNBytes
		if text := fmt.Sprint(b); b.sum(All()) != whole || strings.Contains(text, "-") {
			t.Fatalf("%+v gives %s", f, text)
		}
		if b.SharesNothing(whole, 0) && b.WorthAdvice(whole, 0) == (Bytes{}) {
			t.Fatalf("no advice on %v", b)
		}
	}
}

func TestWhatIsWorthAdvice(t *testing.T) {
	for _, c := range []struct {
		lost  Bytes
		peers int64
		want  string
	}{
		{Bytes{Urgent: 20 * mb, Native: 4 * mb, Control: 10 * mb}, 60, ""},
		{Bytes{Urgent: 40 * mb, Native: 6 * mb}, 50, "native-hls 6, urgent 40"},
		{Bytes{Control: 50 * mb, App: 20 * mb}, 0, "control 50"},
		{Bytes{Unknown: 10 * mb}, 0, "unknown 10"},
		{Bytes{PeersOff: 90 * mb}, 0, ""},
		{Bytes{Alone: 99 * mb, Unknown: mb}, 0, ""},
	} {
		if got := c.lost.WorthAdvice(100*mb, c.peers*mb).inMB(); got != c.want {
			t.Errorf("%s: got %q, want %q", c.lost.inMB(), got, c.want)
		}
	}
}

func TestEveryCauseHasWordsAndIsDocumented(t *testing.T) {
	manual, err := os.ReadFile("../../docs/causes.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range All() {
		if Named(c.String()) != c || c.Title() == "" || c.Explanation() == "" || c.Avoidable() != (len(c.Cures()) > 0) {
			t.Errorf("cause %d: %+v", c, words[c])
		}
		if !strings.Contains(string(manual), "`"+c.String()+"`") {
			t.Errorf("docs/causes.md lacks %s", c)
		}
	}
}

func TestCuresNameTheFlagsOfProxy(t *testing.T) {
	for cure, want := range map[string]string{
		"Set `ignore_query a b`.":                             "Set `--ignore-query a,b`.",
		"Set `origin_auth`, before `peeredge`.":               "Set `--origin-auth \"\"`, before `peeredge`.",
		"Set `header_down -Vary` in `reverse_proxy`.":         "Set `--header-down -Vary`.",
		"Set `header_up Authorization \"Bearer <secret>\"`.":  "Set `--header-up \"Authorization: Bearer <secret>\"`.",
		"Set `ignore_path ^/a/[^/]+` or `ttl 1m`, not `ttl`.": "Set `--ignore-path '^/a/[^/]+'` or `--ttl 1m`, not `--ttl`.",
		"Use `scope`.": "Use `scope`. For an option that has no flag, start a Caddyfile from what `--print` writes.",
	} {
		if got := ForProxy(cure); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestACureInPeersTellsProxyHowToGetACaddyfile(t *testing.T) {
	// Proxy cannot set these, so it cannot have them to remove.
	for _, c := range slices.DeleteFunc(All(), func(c Cause) bool { return c == Control || c == MinViewers }) {
		for _, cure := range c.Cures() {
			if told := ForProxy(cure); strings.Contains(told, "in `peers`") && !strings.Contains(told, "`--print`") {
				t.Errorf("%s: %s", c, told)
			}
		}
	}
}
