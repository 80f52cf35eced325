package manifest

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"
)

// ErrNoIndex says that bytes hold no usable sidx box. WebM files, whose index is
// a Cues element, give it too.
var ErrNoIndex = errors.New("no segment index")

// Subsegment is a stretch of a file that a player fetches by range.
type Subsegment struct {
	Range           Range
	Start, Duration time.Duration // Start counts from the first subsegment
}

// ParseIndex reads the first sidx box in data, which holds a file's bytes from
// offset on and starts at a box. An index that refers to further sidx boxes is
// read if data holds those too.
func ParseIndex(data []byte, offset int64) ([]Subsegment, error) {
	x := indexReader{data: data, offset: offset}
	for at := int64(0); ; {
		kind, _, end, ok := x.box(at)
		if !ok || offset < 0 || offset > forever {
			return nil, fmt.Errorf("%w: no whole sidx box in %d bytes at offset %d; check indexRange", ErrNoIndex, len(data), offset)
		}
		if kind == "sidx" {
			if err := x.read(at, 0); err != nil {
				return nil, fmt.Errorf("%w: the sidx box at offset %d %w", ErrNoIndex, offset+at, err)
			}
			return x.found, nil
		}
		at = end
	}
}

type indexReader struct {
	data       []byte
	offset     int64
	found      []Subsegment
	elapsed    time.Duration
	references int
}

func (x *indexReader) box(at int64) (kind string, body []byte, end int64, ok bool) {
	if at < 0 || at > int64(len(x.data))-8 {
		return "", nil, 0, false
	}
	b := x.data[at:]
	size, header := uint64(binary.BigEndian.Uint32(b)), uint64(8)
	if size == 1 && len(b) >= 16 {
		size, header = binary.BigEndian.Uint64(b[8:]), 16
	}
	if size < header || size > uint64(len(b)) {
		return "", nil, 0, false
	}
	return string(b[4:8]), b[header:size], at + int64(size), true
}

func (x *indexReader) read(at int64, depth int) error {
	const referenceSize = 12
	kind, body, end, ok := x.box(at)
	if !ok || kind != "sidx" {
		return errors.New("refers to another that is out of reach")
	}
	// Version 1 widens the earliest time and the first offset to 64 bits.
	header := 24
	if len(body) > 0 && body[0] != 0 {
		header = 32
	}
	if len(body) < header {
		return errors.New("is cut short")
	}
	timescale := int64(binary.BigEndian.Uint32(body[8:]))
	skip := uint64(binary.BigEndian.Uint32(body[16:]))
	if header == 32 {
		skip = binary.BigEndian.Uint64(body[20:])
	}
	count := int(binary.BigEndian.Uint16(body[header-2:]))
	x.references += count
	switch {
	case len(body) < header+count*referenceSize:
		return errors.New("is cut short")
	case timescale == 0 || skip > forever/2:
		return errors.New("has an impossible timescale or offset")
	case depth > DefaultDepth || x.references > DefaultSegments:
		return errors.New("has too many references")
	}

	next := end + int64(skip)
	for i := range count {
		reference := body[header+i*referenceSize:]
		word := binary.BigEndian.Uint32(reference)
		size, nested := int64(word&(1<<31-1)), word>>31 == 1
		if nested {
			if err := x.read(next, depth+1); err != nil {
				return err
			}
		} else if size > 0 {
			duration := time.Duration(scale(int64(binary.BigEndian.Uint32(reference[4:])), int64(time.Second), timescale))
			x.found = append(x.found, Subsegment{Range{x.offset + next, size}, x.elapsed, duration})
			x.elapsed = clamp(x.elapsed + duration)
		}
		next += size
	}
	return nil
}
