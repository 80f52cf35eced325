// Package packed stores a list of numbers in few bits, and reads any of them in
// constant time. It must not know what they mean.
package packed

import (
	"math/bits"
	"sort"
)

// Column is a list of numbers that never changes. It holds a straight line through
// them and each one's distance from that line, so numbers with a steady step take no
// memory at all. The zero value is any number of zeros.
type Column struct {
	base, step int64
	off        *distances // nil if all lie on the line
}

// distances are multiples of unit, in width bits each.
type distances struct {
	words []uint64
	unit  int64
	// drift is the part of the step that is less than a unit, as a fraction of 2^driftBits.
	drift int64
	width uint
}

const driftBits = 24

// Pack takes any numbers: where its arithmetic overflows, that of At does so alike.
func Pack(values []int64) Column {
	if len(values) == 0 {
		return Column{}
	}
	first, last := values[0], len(values)-1
	if step, steady := steadyStep(values); steady {
		return Column{base: first, step: step}
	}
	unit := commonUnit(values)
	rise := (values[last] - first) / unit
	step, drift := rise/int64(last), rise%int64(last)<<driftBits/int64(last)
	distance := func(i int) int64 { return (values[i]-first)/unit - int64(i)*step - int64(i)*drift>>driftBits }
	var least, most int64
	for i := range values {
		d := distance(i)
		least, most = min(least, d), max(most, d)
	}
	width := uint(bits.Len64(uint64(most - least)))
	words := make([]uint64, uint(len(values))*width/64+2) // a number is read from two words
	for i := range values {
		d, bit := uint64(distance(i)-least), uint(i)*width
		words[bit/64] |= d << (bit % 64)
		words[bit/64+1] |= d >> (64 - bit%64)
	}
	return Column{base: first + least*unit, step: step * unit, off: &distances{words, unit, drift, width}}
}

func steadyStep(values []int64) (step int64, steady bool) {
	if len(values) > 1 {
		step = values[1] - values[0]
	}
	for i := 2; i < len(values); i++ {
		if values[i]-values[i-1] != step {
			return 0, false
		}
	}
	return step, true
}

// commonUnit is the greatest common divisor of the differences, of which one must not be 0.
func commonUnit(values []int64) (unit int64) {
	for _, v := range values {
		for rest := v - values[0]; rest != 0; {
			if unit != 0 && rest%unit == 0 {
				break
			}
			unit, rest = rest, unit%rest
		}
		if unit == 1 || unit == -1 {
			return 1
		}
	}
	return unit
}

// At returns number i, which must be one of those that were packed.
func (c *Column) At(i int) int64 {
	v := c.base + int64(i)*c.step
	if d := c.off; d != nil {
		bit := uint(i) * d.width
		distance := (d.words[bit/64]>>(bit%64) | d.words[bit/64+1]<<(64-bit%64)) & (1<<d.width - 1)
		v += d.unit * (int64(distance) + int64(i)*d.drift>>driftBits)
	}
	return v
}

// UpTo counts those of the first n numbers that are at most v. They must not be
// negative, and none may be less than the one before.
func (c *Column) UpTo(n int, v int64) int {
	switch {
	case c.off != nil:
		return sort.Search(n, func(i int) bool { return c.At(i) > v })
	case v < c.base || n == 0:
		return 0
	case v >= c.At(n-1):
		return n
	case c.step == 1:
		return int(v-c.base) + 1
	}
	return int((v-c.base)/c.step) + 1
}

// Bytes is the memory that c points to.
func (c *Column) Bytes() int {
	const header = 48
	if c.off == nil {
		return 0
	}
	return header + 9*len(c.off.words) // the allocator rounds up by as much as an eighth
}
