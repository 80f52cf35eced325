package stats

import (
	"encoding/binary"
	"maps"
	"slices"
)

// A stream's counts of origin, experience and causes are too many to name in every step
// of every stream. So a history or a statement names them once, and packs their values.
// Releases that know nothing of packing never had these counts.
var packedNames = countNames[firstOfOrigin:streamCounts]

// pack takes those counts out of c. For each that is not 0, the result has two
// varints: its place in packedNames, and its value.
func (c Counts) pack() (packed []byte) {
	for i, n := range c[firstOfOrigin:streamCounts] {
		if n > 0 {
			packed = binary.AppendUvarint(binary.AppendUvarint(packed, uint64(i)), uint64(n))
		}
	}
	clear(c[firstOfOrigin:streamCounts])
	return packed
}

// A packing holds this release's Count for each name of the writer's, or -1.
type packing []Count

func packingOf(names []string) packing {
	p := make(packing, len(names))
	for i, name := range names {
		p[i] = Count(slices.Index(countNames, name))
	}
	return p
}

// unpack skips the counts that it does not know, and stops at damage.
func (p packing) unpack(c Counts, packed []byte) {
	for len(packed) > 0 {
		place, placeBytes := binary.Uvarint(packed)
		value, valueBytes := binary.Uvarint(packed[max(placeBytes, 0):])
		if placeBytes <= 0 || valueBytes <= 0 || place >= uint64(len(p)) {
			return
		}
		if count := p[place]; count >= 0 && int(count) < len(c) {
			c[count] = int64(min(value, greatestCount))
		}
		packed = packed[placeBytes+valueBytes:]
	}
}

// steps lists all that the file holds.
func (f *saved) steps() (all [][]step) {
	for _, own := range slices.Concat([]series{f.Series}, slices.Collect(maps.Values(f.Streams)), slices.Collect(maps.Values(f.Cohorts))) {
		all = slices.AppendSeq(all, maps.Values(own))
	}
	return all
}

func packSteps(all [][]step) {
	for _, steps := range all {
		for i := range steps {
			steps[i].Packed = steps[i].Counts.pack()
		}
	}
}

func (p packing) unpackSteps(all [][]step) {
	for _, steps := range all {
		for i := range steps {
			p.unpack(steps[i].Counts, steps[i].Packed)
			steps[i].Packed = nil
		}
	}
}

// pack leaves d fit only for writing.
func (d *statement) pack() {
	d.PackedNames = packedNames
	packSteps(slices.Collect(maps.Values(d.Series)))
	for _, own := range d.Streams {
		own.Packed = map[Range][]byte{}
		for r, total := range own.Totals {
			own.Packed[r] = total.pack()
		}
	}
}

func (d *statement) unpack() {
	p := packingOf(d.PackedNames)
	p.unpackSteps(slices.Collect(maps.Values(d.Series)))
	for _, own := range d.Streams {
		for r, total := range own.Totals {
			p.unpack(total, own.Packed[r])
		}
		own.Packed = nil
	}
}
