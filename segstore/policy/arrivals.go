package policy

import "math"

// memories are the times over which arrivals are counted: 8 s to 36 hours.
var memories = [...]float64{8, 32, 128, 512, 2048, 8192, 32768, 131072}

// surprise is how many standard deviations set a shorter memory above a longer.
const surprise = 2.5

// arrivals estimates a rate that may change. It counts over several memories,
// and believes the longest that no shorter one contradicts: a steady title is
// measured closely, and one that takes off or dies is noticed soon.
type arrivals struct {
	counts  [len(memories)]float32
	counted float64
}

func (a *arrivals) decay(now float64) {
	if now <= a.counted {
		return
	}
	kept := math.Exp((a.counted - now) / memories[len(memories)-1])
	for i := len(memories) - 1; i >= 0; i-- {
		a.counts[i] *= float32(kept)
		kept *= kept // each memory is a quarter of the next
		kept *= kept
	}
	a.counted = now
}

func (a *arrivals) add(now float64) {
	a.decay(now)
	for i := range a.counts {
		a.counts[i]++
	}
}

func (a *arrivals) include(earlier arrivals) {
	a.decay(earlier.counted)
	earlier.decay(a.counted)
	for i, count := range earlier.counts {
		a.counts[i] += count
	}
}

// rate returns arrivals a second, and the time that the estimate rests on.
// Counting began at began.
func (a *arrivals) rate(began, now float64) (rate, basis float64) {
	a.decay(now)
	var exposures [len(memories)]float64
	unseen := math.Exp(-max(now-began, memories[0]) / memories[len(memories)-1])
	for i := len(memories) - 1; i >= 0; i-- {
		exposures[i] = memories[i] * (1 - unseen)
		unseen *= unseen
		unseen *= unseen
	}
	believed := 0
	for next := 1; next < len(memories) && a.agrees(next, &exposures); next++ {
		believed = next
	}
	count := float64(a.counts[believed])
	if believed < len(memories)-1 {
		count = max(count, 0.5) // a lull or a restart must not put a busy title below a quiet one
	}
	return count / exposures[believed], exposures[believed]
}

func (a *arrivals) agrees(long int, exposures *[len(memories)]float64) bool {
	rate := float64(a.counts[long]) / exposures[long]
	for short := range long {
		// A decayed count has half the variance of a plain one, and its root an even one.
		deviation := math.Sqrt(float64(a.counts[short])+0.5) - math.Sqrt(rate*exposures[short]+0.5)
		if math.Abs(deviation)*math.Sqrt(8) > surprise {
			return false
		}
	}
	return true
}
