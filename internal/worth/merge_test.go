package worth

import (
	"math"
	"testing"
	"time"
)

func TestRecordsOfTwoEdgesMergeIntoThatOfOne(t *testing.T) {
	var one, other, both Record
	for i, r := range []*Record{&other, &one, &one, &other, &one} {
		at := time.Unix(1_700_000_000+int64(i), 0)
		r.Add(at)
		both.Add(at)
	}
	if one.Merge(ParseRecord(other.Text() + " later")); one != both {
		t.Errorf("got %v, want %v", one, both)
	}
}

func FuzzRecord(f *testing.F) {
	for _, seed := range []string{"1 2 3", "NaN 2 3", "1 +Inf 3", "1 2 -3", ""} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		s := Segment{Record: ParseRecord(text), Size: 1}
		if w := (Formula{}).Appraise([]Segment{s}, new(Extremes), time.Unix(1_700_000_000, 0))[0]; !(w >= 0) || math.IsInf(w, 0) {
			t.Errorf("%q is worth %v", text, w)
		}
	})
}
