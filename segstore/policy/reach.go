package policy

import "math"

const (
	reachBins = 40
	// reachMemory is about how many viewings the curve rests on.
	reachMemory = 4000

	shareClasses = 5
)

// reaches holds a curve for each class of rendition: see reachOf.
type reaches [2*shareClasses + 1]reach

// reach learns how far into a title viewers get. Like titles share it, by the
// fraction of their length, because one title seldom has viewers enough.
type reach struct {
	// watched holds how many times each bin's length was watched, and left how
	// many viewers were last seen in it.
	watched, left [reachBins]float32

	changes int
	// staying is the share of viewers who get to each bin, and spent the time
	// that a viewer spends before it, in title lengths.
	staying, spent [reachBins + 1]float64
}

func reachBin(fraction float64) int { return int(min(max(fraction*reachBins, 0), reachBins-1)) }

// watch records that a viewer went from one fraction of a title to a later one.
func (r *reach) watch(from, to float64) {
	for bin := reachBin(from); bin <= reachBin(to); bin++ {
		r.watched[bin] += float32(max(min(to*reachBins, float64(bin+1))-max(from*reachBins, float64(bin)), 0))
	}
	if r.changes++; r.changes >= 256 {
		r.refresh()
	}
}

func (r *reach) leave(at float64) { r.left[reachBin(at)]++ }

func (r *reach) refresh() {
	r.changes, r.staying[0] = 0, 1
	for bin := range reachBins {
		if r.watched[bin] > reachMemory {
			r.watched[bin], r.left[bin] = r.watched[bin]/2, r.left[bin]/2
		}
		hazard := min(float64(r.left[bin]/(r.watched[bin]+4)), 2)
		r.staying[bin+1] = r.staying[bin] * math.Exp(-hazard)
		r.spent[bin+1] = r.spent[bin] + (r.staying[bin]+r.staying[bin+1])/2/reachBins
	}
}

// at returns staying and spent for a fraction of a title.
func (r *reach) at(fraction float64) (staying, spent float64) {
	bin := reachBin(fraction)
	within := min(max(fraction*reachBins-float64(bin), 0), 1)
	return r.staying[bin] + within*(r.staying[bin+1]-r.staying[bin]), r.spent[bin] + within*(r.spent[bin+1]-r.spent[bin])
}

// silences are lengths of time without a request, in segments. After the last,
// a viewer has left.
var silences = [...]float64{1.2, 1.5, 2, 3, 5, 8, 12}

// patience learns what a viewer's silence means. Some players ask like
// clockwork, and others in bursts.
type patience struct {
	// returned counts the requests that ended a silence longer than each length.
	returned [len(silences)]float32
	left     float32
}

func (p *patience) hear(silence float64) {
	for i := 0; i < len(silences) && silence > silences[i]; i++ {
		p.returned[i]++
	}
}

func (p *patience) leave() {
	if p.left++; p.left > reachMemory {
		p.left /= 2
		for i := range p.returned {
			p.returned[i] /= 2
		}
	}
}

// presence returns the chance that a silent viewer is still there.
func (p *patience) presence(silence float64) float64 {
	if silence <= silences[0] {
		return 1
	}
	i := len(silences) - 1
	for silence <= silences[i] {
		i--
	}
	return float64((p.returned[i] + 1) / (p.returned[i] + 1 + p.left))
}
