// Package swarm simulates viewers who share segments, on a virtual clock. It runs the
// product's own viewer decisions, replacement, appraisal and relay trees, and models the
// rest: docs/simulation.md states that model.
//
// It moves no bytes, and must not know the tracker, flags or output. Times are in
// seconds, and rates in bytes a second.
package swarm

import (
	"math"
	"math/rand/v2"
	"sort"
	"time"

	"github.com/peeredge/peeredge/internal/worth"
	"github.com/peeredge/peeredge/segstore/policy"
)

// Caches names what the edge and the browsers keep.
type Caches struct {
	// Policy is the edge's, and EdgeBytes its size.
	Policy    string
	EdgeBytes int64
	// Keep is a browser's: a formula of package worth, or the baseline lru.
	Keep string
}

// prefixSeconds is how much of an on-demand title counts as its prefix.
const prefixSeconds = 10

// A title is one rendition, and its viewers are one swarm.
type title struct {
	id      uint64
	live    bool
	bytes   int64   // of each segment
	seconds float64 // of each segment
	length  int     // in segments; a live one has no end
	// segments reaches as far as anyone has asked.
	segments []segment
	members  memberSet
}

type segment struct {
	record  worth.Record
	holders memberSet
	atEdge  bool
}

func (t *title) segment(i int) *segment {
	for len(t.segments) <= i {
		t.segments = append(t.segments, segment{})
	}
	return &t.segments[i]
}

func (t *title) inPrefix(i int) bool { return !t.live && float64(i)*t.seconds < prefixSeconds }

// A world is the titles, the edge's cache and the browsers' rule for what to keep.
type world struct {
	random *rand.Rand
	now    float64
	titles []*title

	policy   policy.Policy
	edgeRoom int64
	evictor  evictor
}

func newWorld(c Caches, seed uint64) (*world, error) {
	w := &world{random: rand.New(rand.NewPCG(seed, 1)), edgeRoom: c.EdgeBytes}
	var err error
	if w.policy, err = policy.New(c.Policy); err != nil {
		return nil, err
	}
	w.evictor, err = newEvictor(c.Keep)
	return w, err
}

func (w *world) addTitle(t title) *title {
	t.id = uint64(len(w.titles))
	w.titles = append(w.titles, &t)
	return &t
}

// epoch is the virtual clock's start.
var epoch = time.Unix(1e9, 0)

func (w *world) clock() time.Time { return epoch.Add(duration(w.now)) }

func duration(seconds float64) time.Duration { return time.Duration(seconds * float64(time.Second)) }

func (t *title) describe(i int) policy.Segment {
	return policy.Segment{ID: t.id<<32 | uint64(i), Size: t.bytes, Place: policy.Place{
		Rendition: t.id + 1, Index: int64(i), Start: duration(float64(i) * t.seconds), Duration: duration(t.seconds),
		Live: t.live, Holders: t.segment(i).holders.count,
	}}
}

// access counts a player's request, whoever serves it.
func (w *world) access(t *title, i int) {
	t.segment(i).record.Add(w.clock())
	w.policy.Access(t.describe(i), t.bytes, w.clock())
}

// fill has the edge hold a segment if it can, and returns the bytes from the origin.
func (w *world) fill(t *title, i int) int64 {
	if t.segment(i).atEdge {
		return 0
	}
	t.segments[i].atEdge = true
	w.edgeRoom -= t.bytes
	w.policy.Add(t.describe(i), w.clock())
	for w.edgeRoom < 0 {
		id, _ := w.policy.Victim(w.clock())
		w.policy.Remove(id)
		victim := w.titles[id>>32]
		victim.segments[uint32(id)].atEdge = false
		w.edgeRoom += victim.bytes
	}
	return t.bytes
}

// Zipf returns a function that draws a rank from 0 to n-1.
func Zipf(random *rand.Rand, n int, skew float64) func() int {
	weights := make([]float64, n)
	for i := range weights {
		weights[i] = math.Pow(float64(i+1), -skew)
	}
	return weighted(random, weights)
}

// weighted returns a function that draws a position in proportion to its weight.
func weighted(random *rand.Rand, weights []float64) func() int {
	sums, total := make([]float64, len(weights)), 0.0
	for i, weight := range weights {
		total += weight
		sums[i] = total
	}
	return func() int { return sort.SearchFloat64s(sums, random.Float64()*total) }
}

// hashedRandom returns a number from 0 to 1 that looks random, and is the same for the same arguments.
func hashedRandom(seed, a, b uint64) float64 {
	var random rand.PCG
	random.Seed((a+1)*0x9e3779b97f4a7c15+seed, (b+1)*0xbf58476d1ce4e5b9)
	return float64(random.Uint64()>>11) / (1 << 53)
}

func share(part, whole int64) float64 { return float64(part) / float64(max(whole, 1)) }
