package worth

// generation is how many samples an extreme outlives, at least. At twice as many
// it is forgotten.
const generation = 16

// Extremes holds the least and greatest values in the latest samples, by which the
// formulas scale. The zero value is ready. It is not safe for concurrent use.
type Extremes struct {
	young, old bounds
	samples    int
}

// note takes in a sample's bounds and returns those of all recent samples.
func (x *Extremes) note(sample bounds) bounds {
	if x.samples == generation {
		*x = Extremes{old: x.young}
	}
	x.samples++
	x.young.include(sample)
	all := x.old
	all.include(x.young)
	return all
}

// bounds are all zero for no segments, and all positive otherwise.
type bounds struct {
	coldest, hottest  float64 // popularity
	quality, requests float64 // the greatest of the reward's first two terms
}

func boundsOf(s *Segment, p float64) bounds {
	return bounds{p, p, s.qualityPerByte() * p, float64(s.requests)}
}

func (b *bounds) include(other bounds) {
	switch {
	case b.hottest == 0:
		*b = other
	case other.hottest > 0:
		*b = bounds{
			min(b.coldest, other.coldest), max(b.hottest, other.hottest),
			max(b.quality, other.quality), max(b.requests, other.requests),
		}
	}
}
