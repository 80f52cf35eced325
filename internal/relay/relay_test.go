package relay

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"reflect"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestMain(m *testing.M) {
	flag.Set("rapid.seed", "1") // the command line may still choose another
	os.Exit(m.Run())
}

const mbit = 125_000

// video is 2 s at 1.5 Mbit/s.
var video = Segment{Size: 375_000, Duration: 2 * time.Second}

func link(members []Member, a, b int, rtt time.Duration, turn bool) {
	if a != b && !slices.ContainsFunc(members[a].Links, func(l Link) bool { return l.To == b }) {
		members[a].Links = append(members[a].Links, Link{b, rtt, turn})
		members[b].Links = append(members[b].Links, Link{a, rtt, turn})
	}
}

// swarm gives each member six partners of its own, and the uplinks in turn.
func swarm(seed uint64, n int, rtt time.Duration, uplinks ...int64) []Member {
	random, members := rand.New(rand.NewPCG(seed, 0)), make([]Member, n)
	for i := range members {
		members[i] = Member{Uplink: uplinks[i%len(uplinks)], Uploads: 5, MayFetch: true}
	}
	for i := range members {
		for goal := min(len(members[i].Links)+6, n-1); len(members[i].Links) < goal; {
			link(members, i, random.IntN(n), rtt, false)
		}
	}
	return members
}

func below(places []Place, parent int) (n int) {
	for _, p := range places {
		if p.Parent == parent {
			n++
		}
	}
	return n
}

func TestOneFirstFetcherServesAFastSwarm(t *testing.T) {
	for _, n := range []int{1, 2, 12, 100} {
		for seed := range uint64(20) {
			places := Plan(swarm(seed, n, time.Millisecond, 200*mbit), video)
			if below(places, Edge) != 1 || below(places, Nobody) != 0 {
				t.Errorf("%d members, seed %d: %d first fetchers, %d left out", n, seed, below(places, Edge), below(places, Nobody))
			}
		}
	}
}

func TestWeakUplinksAreLeaves(t *testing.T) {
	for seed := range uint64(20) {
		members := swarm(seed, 12, 40*time.Millisecond, mbit, 5*mbit, 20*mbit)
		places := Plan(members, video)
		if below(places, Edge) != 1 || below(places, Nobody) != 0 || members[places[0].Parent].Uplink != 20*mbit {
			t.Errorf("seed %d: want one strong first fetcher above the weak asker, got %+v", seed, places)
		}
		for i, p := range places {
			if members[i].Uplink == mbit && p.Children > 0 {
				t.Errorf("seed %d: weak member %d has children", seed, i)
			}
		}
	}
}

func TestUnmeasuredMembersGetMeasuredAndThenTakeTurns(t *testing.T) {
	members := swarm(1, 12, time.Millisecond, 0)
	served := make([]int, len(members))
	for range 60 {
		places := Plan(members, video)
		if below(places, Edge) != 1 || below(places, Nobody) != 0 {
			t.Fatalf("want one tree of all, got %+v", places)
		}
		for i, p := range places {
			if members[i].Uplink == 0 && p.Children > 2 {
				t.Fatalf("unmeasured member %d has %d children", i, p.Children)
			}
			if members[i].Duty, served[i] = p.Duty, served[i]+p.Children; p.Children > 0 {
				members[i].Uplink = 200 * mbit
			}
		}
	}
	if slices.Max(served) > 3*slices.Min(served) {
		t.Errorf("segments relayed by each member: %v", served)
	}
}

func TestUnmeasuredMemberGetsAChildAtAnyBitrate(t *testing.T) {
	for _, duration := range []time.Duration{2 * time.Second, 10 * time.Second} {
		places := Plan(swarm(1, 2, time.Millisecond, 0), Segment{Size: 5_000_000, Duration: duration})
		if places[1].Parent != 0 {
			t.Errorf("%s: got %+v", duration, places)
		}
	}
}

func TestParents(t *testing.T) {
	strong, weak := Member{Uplink: 20 * mbit, Uploads: 5, MayFetch: true}, Member{Uplink: mbit, Uploads: 5, MayFetch: true}
	noURL, busy, holder := strong, strong, strong
	holder.Holds = true
	noURL.MayFetch, busy.Committed = false, 13*mbit
	type edge struct {
		a, b int
		turn bool
	}
	for name, c := range map[string]struct {
		members []Member
		links   []edge
		urgent  bool
		want    []int
	}{
		"a strong partner fetches for a weak asker": {[]Member{weak, strong}, []edge{{0, 1, false}}, false, []int{1, Edge}},
		"unless it has no URL":                      {[]Member{weak, noURL}, []edge{{0, 1, false}}, false, []int{Edge, Nobody}},
		"or its uplink is taken":                    {[]Member{weak, busy}, []edge{{0, 1, false}}, false, []int{Edge, Nobody}},
		"an urgent asker fetches":                   {[]Member{weak, strong, weak}, []edge{{0, 1, false}, {1, 2, false}}, true, []int{Edge, Edge, 1}},
		"a holder spares the edge":                  {[]Member{strong, weak, holder}, []edge{{0, 2, false}, {0, 1, false}}, false, []int{2, 0, Edge}},
		"a loner is left out":                       {[]Member{strong, strong}, nil, false, []int{Edge, Nobody}},
		"two direct hops beat TURN":                 {[]Member{strong, strong, weak}, []edge{{0, 2, true}, {0, 1, false}, {1, 2, false}}, false, []int{Edge, 0, 1}},
		"TURN beats nothing":                        {[]Member{strong, weak}, []edge{{0, 1, true}}, false, []int{Edge, 0}},
		"a seventh hop starts a new tree": {
			slices.Repeat([]Member{strong}, 10),
			[]edge{{0, 1, false}, {1, 2, false}, {2, 3, false}, {3, 4, false}, {4, 5, false}, {5, 6, false}, {6, 7, false}, {7, 8, false}, {8, 9, false}},
			false, nil,
		},
	} {
		for _, l := range c.links {
			link(c.members, l.a, l.b, 20*time.Millisecond, l.turn)
		}
		s := video
		s.Urgent = c.urgent
		places := Plan(c.members, s)
		var got []int
		for _, p := range places {
			got = append(got, p.Parent)
		}
		if c.want == nil && (below(places, Edge) != 2 || below(places, Nobody) != 0) || c.want != nil && !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestEveryPlanKeepsItsBounds(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		members := make([]Member, rapid.IntRange(1, 60).Draw(t, "members"))
		held := rapid.Bool().Draw(t, "held")
		member := rapid.IntRange(0, len(members)-1)
		for i := range members {
			members[i] = Member{
				Uplink:    rapid.SampledFrom([]int64{0, 1, mbit, 5 * mbit, 20 * mbit, 1 << 53}).Draw(t, "uplink"),
				Committed: rapid.SampledFrom([]int64{0, 0, 3 * mbit}).Draw(t, "committed"),
				Uploads:   rapid.IntRange(0, 6).Draw(t, "uploads"),
				Duty:      rapid.Float64Range(0, 1).Draw(t, "duty"),
				MayFetch:  rapid.Bool().Draw(t, "mayFetch"),
				Holds:     held && rapid.IntRange(0, 9).Draw(t, "holds") == 9,
			}
		}
		for range 4 * len(members) {
			rtt := time.Duration(rapid.IntRange(0, 600).Draw(t, "rtt")) * time.Millisecond
			link(members, member.Draw(t, "a"), member.Draw(t, "b"), rtt, rapid.IntRange(0, 5).Draw(t, "turn") == 5)
		}
		s := Segment{
			Size:     rapid.SampledFrom([]int64{1, 30_000, 375_000, 4_000_000}).Draw(t, "size"),
			Duration: time.Duration(rapid.IntRange(1, 10).Draw(t, "seconds")) * time.Second,
			Asker:    member.Draw(t, "asker"), Urgent: rapid.Bool().Draw(t, "urgent"),
		}
		places := Plan(members, s)
		if !reflect.DeepEqual(places, Plan(members, s)) {
			t.Fatal("two plans differ")
		}
		if p := places[s.Asker]; p.Parent == Nobody || p.Hops > 1 && !held || s.Urgent && p.Parent != Edge {
			t.Fatalf("the asker has %+v", p)
		}
		for i, p := range places {
			if fault := fault(members, s, places, i); fault != "" {
				t.Fatalf("member %d, %+v, %+v: %s", i, members[i], p, fault)
			}
		}
	})
}

func fault(members []Member, s Segment, places []Place, i int) string {
	m, p := members[i], places[i]
	sent := float64(p.Children)*float64(s.Size)/s.Duration.Seconds() + float64(m.Committed)
	switch {
	case p.Children != below(places, i) || p.Children > m.Uploads:
		return "has the wrong number of children"
	case p.Children > 0 && m.Uplink > 0 && sent > 0.7001*float64(m.Uplink):
		return "is overloaded"
	case p.Hops > MaxHops || p.Arrival > min(s.Duration, longestSeconds*time.Second):
		return "is too far down"
	case p.Duty < 0 || p.Duty > 1:
		return "has a duty out of range"
	case p.Parent == Nobody && p.Children > 0:
		return "relays what it does not get"
	case m.Holds && p.Parent != Edge:
		return "is sent what it holds"
	case p.Parent == Edge && i != s.Asker && !m.Holds && (!m.MayFetch || p.Children == 0):
		return "should not fetch"
	case p.Parent < 0:
		return ""
	case places[p.Parent].Hops != p.Hops-1 || places[p.Parent].Arrival > p.Arrival:
		return "is not below its parent"
	case !slices.ContainsFunc(m.Links, func(l Link) bool { return l.To == p.Parent }):
		return "has no link to its parent"
	}
	return ""
}

func BenchmarkPlan(b *testing.B) {
	for _, mix := range []struct {
		name    string
		uplinks []int64
	}{{"fast", []int64{200 * mbit}}, {"home", []int64{mbit, 5 * mbit, 20 * mbit}}} {
		for _, n := range []int{100, 1_000, 10_000, 100_000} {
			b.Run(fmt.Sprint(mix.name, "/", n), func(b *testing.B) {
				members := swarm(1, n, 40*time.Millisecond, mix.uplinks...)
				var places []Place
				for b.Loop() {
					places = Plan(members, video)
				}
				b.ReportMetric(100*float64(below(places, Edge))/float64(n), "%fetch")
				b.ReportMetric(100*float64(below(places, Nobody))/float64(n), "%left-out")
			})
		}
	}
}
