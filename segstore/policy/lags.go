package policy

import "math"

const (
	// Lags are counted in bins of a quarter octave, up to 4,096 segments.
	lagBins, lagBinsPerOctave = 48, 4
	// lagHalfLife is in segments.
	lagHalfLife = 64
	// lagCover is the share of requests that a channel's lag span takes in.
	lagCover = 0.99
)

// lagEdges holds where each bin begins, in segments.
var lagEdges = func() (edges [lagBins + 1]float64) {
	for bin := range edges {
		edges[bin] = math.Exp2(float64(bin)/lagBinsPerOctave) - 1
	}
	return edges
}()

// lags measures how long after a live segment appears its requests come.
type lags struct {
	duration float64
	// epoch is when media time 0 would have appeared, going by the promptest
	// request. nextEpoch replaces it now and then, to follow a drifting or
	// restarted encoder.
	epoch, nextEpoch  float64
	counts            [lagBins]float32
	observed          float64 // the time that counts cover
	halved, refreshed float64

	// rates holds the requests a second for a segment whose age is in each bin,
	// and waits the time from a bin's start to the next request.
	rates, waits      [lagBins]float32
	requestRate, span float64
}

func newLags(duration, now float64) *lags {
	return &lags{duration: duration, epoch: math.Inf(1), nextEpoch: math.Inf(1), halved: now, refreshed: now - duration}
}

func (l *lags) age(start, now float64) float64 { return max(now-l.epoch-start, 0) }

func (l *lags) bin(age float64) int {
	return int(min(lagBinsPerOctave*math.Log2(1+age/l.duration), lagBins-1))
}

func (l *lags) record(start, now float64) {
	l.epoch, l.nextEpoch = min(l.epoch, now-start), min(l.nextEpoch, now-start)
	l.counts[l.bin(l.age(start, now))]++
	l.refresh(now)
}

// refresh brings the estimates up to date, at most once a segment.
func (l *lags) refresh(now float64) {
	if now-l.refreshed < l.duration*0.99 {
		return
	}
	l.observed, l.refreshed = l.observed+now-l.refreshed, now
	if now-l.halved > lagHalfLife*l.duration {
		for bin := range l.counts {
			l.counts[bin] /= 2
		}
		if !math.IsInf(l.nextEpoch, 1) {
			l.epoch, l.nextEpoch = l.nextEpoch, math.Inf(1)
		}
		l.observed, l.halved = l.observed/2, now
	}
	var total, later float64
	for _, count := range l.counts {
		total += float64(count)
	}
	l.requestRate = total / l.observed
	wait := math.Inf(1)
	for bin := lagBins - 1; bin >= 0; bin-- {
		width, count := lagEdges[bin+1]-lagEdges[bin], float64(l.counts[bin])
		rate := count / l.observed / width
		wait = min(1/rate, width*l.duration+wait)
		l.rates[bin], l.waits[bin] = float32(rate), float32(wait)
		if later <= (1-lagCover)*total {
			l.span = lagEdges[bin+1] * l.duration
		}
		later += count
	}
}

// rate returns the requests a second that the segment at start is getting.
func (l *lags) rate(start, now float64) float32 { return l.rates[l.bin(l.age(start, now))] }

// wait returns the expected time to the next request for the segment at start.
func (l *lags) wait(start, now float64) float64 {
	age := l.age(start, now)
	bin := l.bin(age)
	if bin == lagBins-1 {
		return math.Inf(1)
	}
	return min(1/float64(l.rates[bin]), lagEdges[bin+1]*l.duration-age+float64(l.waits[bin+1]))
}
