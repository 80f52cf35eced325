package manifest

import "github.com/peeredge/peeredge/internal/packed"

// run is consecutive segments of equal duration.
type run struct {
	index, number, time int64 // of its first segment
	ticks, count        int64
}

// runs are stored by column, since a timeline with uneven durations has one for each segment.
type runs struct {
	index, number, time, ticks packed.Column
	len                        int
	segments                   int64
}

func packRuns(all []run) runs {
	if len(all) == 0 {
		return runs{}
	}
	values := make([]int64, len(all))
	column := func(of func(run) int64) packed.Column {
		for i, r := range all {
			values[i] = of(r)
		}
		return packed.Pack(values)
	}
	last := all[len(all)-1]
	return runs{
		index: column(func(r run) int64 { return r.index }), number: column(func(r run) int64 { return r.number }),
		time: column(func(r run) int64 { return r.time }), ticks: column(func(r run) int64 { return r.ticks }),
		len: len(all), segments: last.index + last.count,
	}
}

func (all *runs) at(k int) run {
	index, end := all.index.At(k), all.segments
	if k+1 < all.len {
		end = all.index.At(k + 1)
	}
	return run{index: index, number: all.number.At(k), time: all.time.At(k), ticks: all.ticks.At(k), count: end - index}
}

func (all *runs) bytes() int {
	return all.index.Bytes() + all.number.Bytes() + all.time.Bytes() + all.ticks.Bytes()
}
