package sim

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/peeredge/peeredge/internal/sim/swarm"
)

// A Workload describes synthetic requests. Equal values give equal traces.
type Workload struct {
	// Name is web, part, live, flash or mixed.
	Name string
	Seed uint64
	// Zipf is the skew of the titles' popularity.
	Zipf float64
	// Scale multiplies the number of viewings, by making the run longer. 0 means 1.
	Scale float64
}

// The on-demand catalogue, after Hyper Proxy's WEB and PART.
const (
	titles                   = 400
	minSegments, maxSegments = 20, 300
	viewings                 = 8000
	secondsBetweenViewings   = 4
	segmentSeconds           = 6
	bytesPerSecond           = 250_000
	leaverShare, leftWithin  = 0.8, 0.2
)

var workloads = map[string]func(*generator){
	"web":   func(g *generator) { g.onDemand(0) },
	"part":  func(g *generator) { g.onDemand(leaverShare) },
	"live":  (*generator).liveChannels,
	"flash": (*generator).flashCrowd,
	"mixed": (*generator).mixed,
}

// Generate returns the workload's requests.
func (w Workload) Generate() (*Trace, error) {
	generate, ok := workloads[strings.ToLower(w.Name)]
	if w.Scale == 0 {
		w.Scale = 1
	}
	if !ok {
		return nil, fmt.Errorf("workload %q: want one of %s", w.Name, strings.Join(slices.Sorted(maps.Keys(workloads)), ", "))
	}
	if err := w.check(); err != nil {
		return nil, err
	}
	g := newGenerator(w)
	generate(g)
	return g.build()
}

func (w Workload) check() error {
	switch {
	case !(w.Zipf >= 0 && w.Zipf <= 5):
		return fmt.Errorf("zipf %g: want a skew from 0 to 5, such as 0.73", w.Zipf)
	case w.Scale != 0 && !(w.Scale >= 0.001 && w.Scale <= 20):
		return fmt.Errorf("scale %g: want a factor from 0.001 to 20", w.Scale)
	}
	return nil
}

type generator struct {
	Workload
	builder
	random  *rand.Rand
	streams []stream
	viewers int32
}

func newGenerator(w Workload) *generator {
	return &generator{Workload: w, random: rand.New(rand.NewPCG(w.Seed, 0)), builder: builder{live: map[int32]bool{}}}
}

type stream struct {
	segments int64
	seconds  float64 // of one segment
	bytes    int64
}

func (g *generator) addStream(s stream, live bool) int32 {
	number := int32(len(g.streams))
	g.streams, g.live[number] = append(g.streams, s), live
	for index := range s.segments {
		g.unasked = append(g.unasked, row{stream: number, index: index, bytes: s.bytes, duration: fromSeconds(s.seconds)})
	}
	return number
}

func (g *generator) ask(at float64, stream int32, index int64) {
	s := &g.streams[stream]
	g.rows = append(g.rows, row{at, g.viewers, stream, index, s.bytes, fromSeconds(s.seconds)})
}

// watch adds a viewer who asks for a stream's first segments at the pace of play.
func (g *generator) watch(at float64, stream int32, segments int64) {
	g.viewers++
	for index := range segments {
		g.ask(at+float64(index)*g.streams[stream].seconds, stream, index)
	}
}

// zipf returns a function that draws a rank from 0 to n-1.
func (g *generator) zipf(n int) func() int { return swarm.Zipf(g.random, n, g.Zipf) }

// arrivals calls arrive at Poisson times, and returns the last.
func (g *generator) arrivals(arrive func(at float64)) (at float64) {
	for range int(viewings * g.Scale) {
		at += g.random.ExpFloat64() * secondsBetweenViewings
		arrive(at)
	}
	return at
}

// onDemand has the given share of viewers leave within a title's first fifth.
func (g *generator) onDemand(leavers float64) (end float64) {
	for range titles {
		g.addStream(stream{minSegments + g.random.Int64N(maxSegments-minSegments+1), segmentSeconds, segmentSeconds * bytesPerSecond}, false)
	}
	choose := g.zipf(titles)
	return g.arrivals(func(at float64) {
		title := choose()
		segments := g.streams[title].segments
		if g.random.Float64() < leavers {
			segments = 1 + int64(g.random.Float64()*leftWithin*float64(segments))
		}
		g.watch(at, int32(title), segments)
	})
}

// flashCrowd is PART, and halfway a new title of 15 minutes that draws a quarter as many viewers again.
func (g *generator) flashCrowd() {
	const segments, meanDelay = 150, 600
	released := g.onDemand(leaverShare) / 2
	title := g.addStream(stream{segments, segmentSeconds, segmentSeconds * bytesPerSecond}, false)
	for range int(viewings * g.Scale / 4) {
		g.watch(released+g.random.ExpFloat64()*meanDelay, title, segments)
	}
}

// lag draws from the generalised extreme value law that Xu and others measured.
func (g *generator) lag() float64 {
	const shape, location, scale = 0.214242, 2.46523, 1.99242
	return min(max(location+scale*(math.Pow(g.random.ExpFloat64(), -shape)-1)/shape, 0), time.Minute.Seconds())
}

// channel adds a live stream with a steady number of viewers, who each keep one
// lag and stay for meanStay seconds.
func (g *generator) channel(s stream, viewers int, meanStay, lagFactor float64) {
	number := g.addStream(s, true)
	for range viewers {
		for index := int64(0); index < s.segments; {
			g.viewers++
			lag, end := g.lag()*lagFactor, index+1+int64(g.random.ExpFloat64()*meanStay/s.seconds)
			for ; index < min(end, s.segments); index++ {
				g.ask((float64(index)+g.random.Float64()/10)*s.seconds+lag, number, index)
			}
		}
	}
}

// liveChannels has the paper's ten channels, with a hundredth of their viewers.
// A segment is 11 of its pieces.
func (g *generator) liveChannels() {
	const channels, seconds, length, meanStay = 10, 0.25, 900, 300
	for rank := range channels {
		viewers := math.Pow(10, 3.73-0.53*math.Log10(float64(rank+1))) / 100
		g.channel(stream{int64(length * g.Scale / seconds), seconds, seconds * bytesPerSecond}, int(viewers+0.5), meanStay, 1)
	}
}

// mixed has titles of unlike bitrates and durations whose popularity changes,
// viewers who buffer, pause and seek, two live channels, and a crawler.
func (g *generator) mixed() {
	const secondsBetweenReleases, crawledTitles = 600, 40
	ranking := make([]int32, titles)
	for i := range ranking {
		seconds := float64(4 + 2*g.random.IntN(4))
		bytes := int64(seconds * bytesPerSecond * (0.25 + 1.5*g.random.Float64()))
		ranking[i] = g.addStream(stream{int64((120 + 1680*g.random.Float64()) / seconds), seconds, bytes}, false)
	}
	choose, released := g.zipf(titles), 0.0
	end := g.arrivals(func(at float64) {
		for ; released < at; released += secondsBetweenReleases {
			// An obscure title enters the top ten, and pushes the others down.
			from := titles/2 + g.random.IntN(titles/2)
			title := ranking[from]
			ranking = slices.Insert(slices.Delete(ranking, from, from+1), g.random.IntN(10), title)
		}
		g.browse(at, ranking[choose()])
	})
	for _, viewers := range [...]int{8, 3} {
		g.channel(stream{int64(end / 4), 4, 4 * bytesPerSecond}, viewers, 1200, 4)
	}
	at := end / 2
	for _, title := range ranking[titles-int(crawledTitles*min(g.Scale, 1)):] {
		g.viewers++
		for index := range g.streams[title].segments {
			at += 0.2
			g.ask(at, title, index)
		}
	}
}

// browse adds a viewer who fills a buffer at the start and after each seek.
func (g *generator) browse(at float64, title int32) {
	const bufferSegments, secondsBetweenSeeks, secondsBetweenPauses, meanPause = 3, 400, 900, 40
	g.viewers++
	s := g.streams[title]
	left := s.segments
	if g.random.Float64() < 0.5 {
		left = 1 + int64(g.random.Float64()*g.random.Float64()*float64(s.segments))
	}
	for index, buffered := int64(0), 0; index < s.segments && left > 0; index, left = index+1, left-1 {
		g.ask(at, title, index)
		if buffered++; buffered < bufferSegments {
			at += 0.3
		} else {
			at += s.seconds * (0.9 + 0.2*g.random.Float64())
		}
		switch chance := g.random.Float64() / s.seconds; {
		case chance < 1.0/secondsBetweenSeeks:
			index, buffered = g.random.Int64N(s.segments)-1, 0
		case chance < 1.0/secondsBetweenSeeks+1.0/secondsBetweenPauses:
			at += g.random.ExpFloat64() * meanPause
		}
	}
}
