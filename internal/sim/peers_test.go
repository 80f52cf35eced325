package sim

import (
	"encoding/json"
	"strings"
	"testing"
	"time"
)

func simulatePeers(t *testing.T, change func(*Options)) (string, error) {
	return simulate(t, func(o *Options) {
		o.Peers, o.Peer, o.Workload.Scale = true, DefaultPeers(), 0.01
		o.Peer.Viewers = []string{"30"}
		change(o)
	})
}

func decodeLines[T any](t *testing.T, out string, err error) (objects []T) {
	t.Helper()
	for line := range strings.Lines(out) {
		var object T
		if err := json.Unmarshal([]byte(line), &object); err != nil {
			t.Fatal(line, err)
		}
		objects = append(objects, object)
	}
	if err != nil {
		t.Fatal(err)
	}
	return objects
}

func TestPeersHaveARowForEachStreamRuleAndAudience(t *testing.T) {
	out, err := simulatePeers(t, func(o *Options) { o.Peer.Keep, o.Peer.Viewers = []string{"Reward", "lru"}, []string{"5", "30", "5"} })
	rows := strings.Join(strings.Fields(out), " ")
	for _, want := range []string{"live - 5 ", "live - 30 ", "on-demand reward 5 ", "on-demand reward 30 ", "on-demand lru 5 ", "on-demand lru 30 "} {
		if err != nil || strings.Count(rows, want) != 1 {
			t.Errorf("%s%v, want one row %q", out, err, want)
		}
	}
}

func TestAnAudiencePastOneTrackersLimitIsSplitAmongEdges(t *testing.T) {
	out, err := simulatePeers(t, func(o *Options) {
		o.JSON, o.Workload.Scale, o.Peer.Viewers, o.Peer.Streams = true, 0.001, []string{"30", "20001"}, []string{onDemand}
	})
	if got := decodeLines[peerResult](t, out, err); len(got) != 2 || got[0].Edges != 1 || got[1].Edges != 2 || got[1].Played == 0 {
		t.Error(out)
	}
}

func TestABadPeerOptionIsNamedWithItsCure(t *testing.T) {
	for want, change := range map[string]func(*Options){
		`--viewers "000": want numbers`:        func(o *Options) { o.Peer.Viewers = []string{"10", "000"} },
		`--viewers "": want`:                   func(o *Options) { o.Peer.Viewers = nil },
		`--stream "tv": want live or`:          func(o *Options) { o.Peer.Streams = []string{"tv"} },
		`--keep "all": want utility or reward`: func(o *Options) { o.Peer.Keep = []string{"all"} },
		`--uplinks "5MB": want rates`:          func(o *Options) { o.Peer.Uplinks = []string{"5MB"} },
		`--uplinks "5Mbit:0": want rates`:      func(o *Options) { o.Peer.Uplinks = []string{"5Mbit:0"} },
		`--unreachable "0.5": want a share`:    func(o *Options) { o.Peer.Unreachable = "0.5" },
		`--returning "NaN%": want a share`:     func(o *Options) { o.Peer.Returning = "NaN%" },
		`--segment 0s: want a time`:            func(o *Options) { o.Peer.Segment = 0 },
		`--stay -1s: want a time`:              func(o *Options) { o.Peer.Stay = -time.Second },
		`--peer-memory "128": want room for`:   func(o *Options) { o.Peer.Memory = "128" },
		`--links 0: want a number`:             func(o *Options) { o.Peer.Links = 0 },
		`--policy "optimum": want one of`:      func(o *Options) { o.Policies = []string{"optimum"} },
		`--cache "5%,10%": want one size`:      func(o *Options) { o.Sizes = []string{"5%", "10%"} },
		`--titles 9999: want at most`:          func(o *Options) { o.Peer.Titles, o.Peer.Length = 9999, 4*time.Hour },
		`zipf -1: want a skew`:                 func(o *Options) { o.Workload.Zipf = -1 },
	} {
		if out, err := simulatePeers(t, change); err == nil || out != "" || !strings.Contains(err.Error(), want) {
			t.Errorf("got %q and %v, want %s", out, err, want)
		}
	}
}

func TestEachPaperHasAPublishedFigureBesideOurs(t *testing.T) {
	out, err := simulate(t, func(o *Options) { o.Papers, o.JSON, o.Workload.Scale = true, true, 0.01 })
	papers := map[string]bool{}
	for _, c := range decodeLines[comparison](t, out, err) {
		papers[c.Paper] = papers[c.Paper] || c.Published != ""
		if (strings.Contains(c.Measure, "without peers") || c.Paper == "Multicast") && !(c.Ours > 0 && c.Ours < 1) {
			t.Errorf("peers save nothing in %+v", c)
		}
	}
	if !papers["PROP"] || !papers["MP³"] || !papers["Multicast"] {
		t.Error(out)
	}
}
