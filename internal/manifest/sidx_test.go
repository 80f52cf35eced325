package manifest

import (
	"encoding/binary"
	"errors"
	"slices"
	"testing"
	"time"
)

const nestedIndex = 1 << 31

func box(kind string, words ...uint32) []byte {
	data := append(binary.BigEndian.AppendUint32(nil, uint32(8+4*len(words))), kind...)
	for _, word := range words {
		data = binary.BigEndian.AppendUint32(data, word)
	}
	return data
}

// plainIndex is 56 bytes long, and refers to two subsegments.
var plainIndex = box("sidx", 0, 1, 1000, 0, 0, 2, 500, 2000, 0, 700, 3000, 0)

func TestAnIndexGivesRangesAndTimes(t *testing.T) {
	from := func(offset int64) []Subsegment {
		return []Subsegment{{Range{offset, 500}, 0, 2 * time.Second}, {Range{offset + 500, 700}, 2 * time.Second, 3 * time.Second}}
	}
	for name, c := range map[string]struct {
		data []byte
		want []Subsegment
	}{
		"version 0":            {plainIndex, from(156)},
		"version 1 with a gap": {box("sidx", 1<<24, 1, 1000, 0, 0, 0, 36, 2, 500, 2000, 0, 700, 3000, 0), from(200)},
		"after another box":    {slices.Concat(box("styp", 0), plainIndex), from(168)},
		"nested":               {slices.Concat(box("sidx", 0, 1, 1000, 0, 0, 1, nestedIndex|1256, 5000, 0), plainIndex), from(200)},
	} {
		got, err := ParseIndex(c.data, 100)
		want(t, name+": error", err, nil)
		want(t, name, got, c.want)
	}
}

func TestAnUnusableIndexIsRefused(t *testing.T) {
	for name, data := range map[string][]byte{
		"empty":               nil,
		"cut short":           plainIndex[:40],
		"WebM":                []byte("\x1c\x53\xbb\x6b\x01\x00\x00\x00\x00\x00\x00\x10"),
		"too few references":  box("sidx", 0, 1, 1000, 0, 0, 2, 500, 2000, 0),
		"no timescale":        box("sidx", 0, 1, 0, 0, 0, 1, 500, 2000, 0),
		"nested out of reach": box("sidx", 0, 1, 1000, 0, 0, 1, nestedIndex|1256, 5000, 0),
	} {
		if _, err := ParseIndex(data, 0); !errors.Is(err, ErrNoIndex) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
