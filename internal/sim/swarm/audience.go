package swarm

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"sync/atomic"

	"github.com/peeredge/peeredge/internal/peer/decide"
)

// EdgeViewers is how many connections one tracker takes by default.
const EdgeViewers = 20_000

// An Audience is the steady number of viewers of one edge, and their network.
// Equal values give equal counts.
type Audience struct {
	Viewers int
	Seed    uint64
	// Scale multiplies the measured time. 0 means 1.
	Scale float64

	// Live has all viewers watch one channel. Otherwise they choose among Titles of
	// TitleSeconds each, with the skew Zipf.
	Live         bool
	Titles       int
	TitleSeconds float64
	Zipf         float64

	SegmentBytes   int64
	SegmentSeconds float64
	// Stay is the mean time after which a viewer leaves, if the title has not ended by then.
	Stay float64

	Uplinks []Uplink
	// Unreachable is the share of pairs that cannot connect, and ReceiveOnly that of
	// viewers who upload nothing. Returning viewers bring the prefixes of earlier visits.
	Unreachable, ReceiveOnly, Returning float64

	Uploads, Links            int
	MemoryBytes, StorageBytes int64
	Caches
}

// Uplink is one rate in a mix, and how common it is beside the others.
type Uplink struct{ Rate, Weight float64 }

// Counts are bytes in the measured time. Those of several edges add up.
type Counts struct {
	Played int64 `json:"played_bytes"`
	// The edge sent these four: to a player that could not wait, to the first fetchers
	// of a relay tree, for want of a linked holder, and what holders could not send in time.
	Urgent    int64 `json:"urgent_bytes"`
	Appointed int64 `json:"first_fetcher_bytes"`
	Unheld    int64 `json:"no_holder_bytes"`
	Slow      int64 `json:"slow_peer_bytes"`
	// Uploaded includes what no player asked for in the end.
	Uploaded int64 `json:"uploaded_bytes"`
	Origin   int64 `json:"origin_bytes"`

	FromTracker int64 `json:"from_tracker_bytes"`
	ToTracker   int64 `json:"to_tracker_bytes"`
	// Control is the frames between peers that are not media.
	Control int64 `json:"peer_control_bytes"`
}

// Add includes the counts of another edge.
func (c *Counts) Add(o Counts) {
	*c = Counts{
		c.Played + o.Played, c.Urgent + o.Urgent, c.Appointed + o.Appointed, c.Unheld + o.Unheld, c.Slow + o.Slow,
		c.Uploaded + o.Uploaded, c.Origin + o.Origin, c.FromTracker + o.FromTracker, c.ToTracker + o.ToTracker, c.Control + o.Control,
	}
}

// Share divides by the bytes played.
func (c Counts) Share(bytes int64) float64 { return share(bytes, c.Played) }

// Offload is 1 − all that the edge sent, signalling included, ÷ the bytes played.
func (c Counts) Offload() float64 {
	return c.Share(c.Played - c.Urgent - c.Appointed - c.Unheld - c.Slow - c.FromTracker)
}

// Signalling is the tracker's traffic both ways, as a share of the bytes played.
func (c Counts) Signalling() float64 { return c.Share(c.FromTracker + c.ToTracker) }

// span returns the time in which links and memories fill, and the measured time after
// it. A small audience runs for longer, so that it too has many viewings.
func (a Audience) span() (warmUp, measured float64) {
	const minSeconds, maxSeconds, viewerSeconds = 300, 4 * 3600, 2e6
	measured = min(max(viewerSeconds/float64(a.Viewers), minSeconds), maxSeconds)
	visit := min(a.Stay, a.TitleSeconds)
	if a.Live {
		visit = min(a.Stay, 2*minSeconds)
	}
	warmUp = max(visit, minSeconds, measured/2)
	if a.Scale > 0 {
		return warmUp * min(a.Scale, 1), measured * a.Scale
	}
	return warmUp, measured
}

// Requests is about how many a run makes.
func (a Audience) Requests() int64 {
	warmUp, measured := a.span()
	return int64((warmUp + measured) * float64(a.Viewers) / a.SegmentSeconds)
}

type run struct {
	*world
	Audience
	counts Counts
	sizes  sizes

	// arrivals draws who comes and nothing else, so that runs with other caches or
	// limits have the same viewers.
	arrivals                  *rand.Rand
	chooseTitle, chooseUplink func() int
	arrived                   uint64
	// former has the stored prefixes of viewers who have left.
	former  [][]*title
	planner planner
	sources []source
	// ranked describes the sources to the scheduler.
	ranked []decide.Source
}

func (r *run) count(e exchange, times int) {
	r.counts.ToTracker += e.to * int64(times)
	r.counts.FromTracker += e.from * int64(times)
}

// Run simulates the audience, and adds to done as it gets through its Requests.
func (a Audience) Run(ctx context.Context, done *atomic.Int64) (Counts, error) {
	r, err := a.start()
	if err != nil {
		return Counts{}, err
	}
	// Slots fill over the first half minute, so that players do not keep step.
	const began, filling = 60, 30
	slots := make(queue[*viewer], a.Viewers)
	for i := range slots {
		slots[i].at = began + filling*float64(i)/float64(len(slots))
	}
	warmUp, measured := a.span()
	const steps = 100
	for _, seconds := range []float64{warmUp, measured} {
		r.counts = Counts{}
		from := max(r.now, began)
		for step := range steps {
			if err := ctx.Err(); err != nil {
				return Counts{}, err
			}
			r.advance(slots, from+seconds*float64(step+1)/steps)
			done.Add(int64(seconds / steps * float64(a.Viewers) / a.SegmentSeconds))
		}
	}
	return r.counts, nil
}

func (a Audience) start() (*run, error) {
	w, err := newWorld(a.Caches, a.Seed)
	if err != nil {
		return nil, err
	}
	if a.Live {
		a.Titles, a.Returning = 1, 0
	}
	for range a.Titles {
		w.addTitle(title{live: a.Live, bytes: a.SegmentBytes, seconds: a.SegmentSeconds, length: int(math.Ceil(a.TitleSeconds / a.SegmentSeconds))})
	}
	var weights []float64
	for _, u := range a.Uplinks {
		weights = append(weights, u.Weight)
	}
	arrivals := rand.New(rand.NewPCG(a.Seed, 2))
	return &run{
		world: w, Audience: a, sizes: measureMessages(a.SegmentBytes),
		arrivals: arrivals, chooseTitle: Zipf(arrivals, a.Titles, a.Zipf), chooseUplink: weighted(arrivals, weights),
	}, nil
}

// advance runs the slots until the given time. A viewer who leaves is replaced at once.
func (r *run) advance(slots queue[*viewer], until float64) {
	for slots[0].at < until {
		s := &slots[0]
		r.now = s.at
		if s.who == nil {
			s.who = r.arrive(true)
		} else if r.now >= s.who.leaves {
			r.depart(s.who)
			s.who = r.arrive(false)
		}
		s.at = min(r.request(s.who), s.who.leaves)
		slots.sink()
	}
	r.now = until
}

// arrive makes a viewer. One who is midway stands where a viewer of a steady audience
// would be found, but holds nothing.
func (r *run) arrive(midway bool) *viewer {
	r.arrived++
	v := &viewer{id: r.arrived, room: decide.TrimAbove(r.MemoryBytes), leaves: r.now + r.arrivals.ExpFloat64()*r.Stay}
	if r.arrivals.Float64() >= r.ReceiveOnly {
		v.uplink = r.Uplinks[r.chooseUplink()].Rate
	}
	t := r.titles[r.chooseTitle()]
	v.watching = v.join(t)
	if t.live {
		newest := int(r.now / t.seconds)
		v.next, v.phase = max(newest-liveSegments+1, 0), r.now-float64(newest)*t.seconds
	} else {
		if midway {
			watched := -r.Stay * math.Log1p(r.arrivals.Float64()*math.Expm1(-r.TitleSeconds/r.Stay))
			v.next = min(int(watched/t.seconds), t.length-1)
		}
		v.leaves = min(v.leaves, r.now+float64(t.length-v.next)*t.seconds)
	}
	r.counts.FromTracker += r.sizes.welcome
	if r.arrivals.Float64() < r.Returning && v.uplink > 0 && len(r.former) > 0 {
		r.bringPrefixes(v)
	}
	return v
}

// bringPrefixes makes v a former viewer, who offers what it stored then. Checking a
// prefix takes a ticket, so the first segment of its own title still comes from the edge.
func (r *run) bringPrefixes(v *viewer) {
	const maxPassive = 4
	at, last := r.arrivals.IntN(len(r.former)), len(r.former)-1
	v.stored = r.former[at]
	r.former[at], r.former = r.former[last], r.former[:last]
	for _, t := range v.stored {
		if t != v.watching.title && len(v.members) > maxPassive {
			continue
		}
		m := v.join(t)
		r.count(r.sizes.join, 1)
		for i := 0; t.inPrefix(i) && i < t.length; i++ {
			if m == v.watching && i == v.next {
				continue
			}
			r.hold(m, i, r.now)
			r.count(r.sizes.lookup, 1)
			r.count(r.sizes.publish, 1)
		}
	}
}

// depart ends a visit. The viewer stores the prefixes of its latest titles.
func (r *run) depart(v *viewer) {
	const maxStored = 64
	latest, prefixBytes := v.watching.title, int64(math.Ceil(prefixSeconds/r.SegmentSeconds))*r.SegmentBytes
	stored := append([]*title{latest}, slices.DeleteFunc(v.stored, func(t *title) bool { return t == latest })...)
	stored = stored[:min(int64(len(stored)), r.StorageBytes/prefixBytes, maxStored)]
	for _, m := range v.members {
		for _, p := range m.partners {
			r.unpair(p.member, m)
		}
	}
	v.leave()
	switch {
	case r.Returning == 0 || v.uplink == 0:
	case len(r.former) < r.Viewers:
		r.former = append(r.former, stored)
	default:
		r.former[r.arrivals.IntN(len(r.former))] = stored
	}
}
