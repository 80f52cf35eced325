package httpcache

import (
	"net/http"
	"strconv"
	"strings"
)

// ByteRange is one range of a Range header. Last is -1 if it runs to the end.
// A suffix has a first of -1, and its length in last.
type ByteRange struct{ First, Last int64 }

// ParseRange returns false for several ranges and for bad ones, which are
// answered with the whole body (RFC 9110, 14.2).
func ParseRange(values []string) (ByteRange, bool) {
	const unit = "bytes="
	if len(values) != 1 || len(values[0]) < len(unit) || !strings.EqualFold(values[0][:len(unit)], unit) {
		return ByteRange{}, false
	}
	from, to, found := strings.Cut(strings.TrimSpace(values[0][len(unit):]), "-")
	first, hasFirst := parseOffset(from)
	last, hasLast := parseOffset(to)
	switch {
	case !found:
	case from == "" && hasLast:
		return ByteRange{-1, last}, true
	case hasFirst && to == "":
		return ByteRange{first, -1}, true
	case hasFirst && hasLast && first <= last:
		return ByteRange{first, last}, true
	}
	return ByteRange{}, false
}

// MaxOffset leaves room to round an offset up without overflow.
const MaxOffset = 1 << 60

func parseOffset(text string) (int64, bool) {
	if text == "" || strings.Trim(text, "0123456789") != "" {
		return 0, false
	}
	n, _ := strconv.ParseUint(text, 10, 64) // the largest value if it overflows
	return int64(min(n, MaxOffset)), true
}

func (r ByteRange) String() string {
	switch {
	case r.First < 0:
		return "bytes=-" + strconv.FormatInt(r.Last, 10)
	case r.Last < 0:
		return "bytes=" + strconv.FormatInt(r.First, 10) + "-"
	}
	return "bytes=" + strconv.FormatInt(r.First, 10) + "-" + strconv.FormatInt(r.Last, 10)
}

// Span is the bytes from start up to end, of a body of size bytes.
type Span struct{ Start, End, Size int64 }

// Within returns the bytes that r selects, or false if there are none.
func (r ByteRange) Within(size int64) (Span, bool) {
	s := Span{r.First, size, size}
	if r.First < 0 {
		s.Start = max(size-r.Last, 0)
	} else if r.Last >= 0 {
		s.End = min(r.Last+1, size)
	}
	return s, s.Start < s.End
}

// WholeSpan returns all of a body, whose size is -1 if unknown.
func WholeSpan(size int64) Span { return Span{0, size, size} }

// Whole reports whether s is all of its body.
func (s Span) Whole() bool { return s.Start == 0 && s.End == s.Size }

// Covers reports whether s has all that r selects. In a file of unknown size, r must name both its ends.
func (s Span) Covers(r ByteRange) bool {
	size := s.Size
	if size < 0 {
		size = MaxOffset
	}
	want, satisfiable := r.Within(size)
	return satisfiable && s.Start <= want.Start && want.End <= s.End
}

// LeastSize is the size of the file, or what s shows of one that is still growing.
func (s Span) LeastSize() int64 { return max(s.Size, s.End) }

// ContentRange returns s as the value of a Content-Range header.
func (s Span) ContentRange() string {
	return "bytes " + strconv.FormatInt(s.Start, 10) + "-" + strconv.FormatInt(s.End-1, 10) + "/" + strconv.FormatInt(s.Size, 10)
}

// ParseContentRange returns false unless h gives one range and the whole size, and
// any length that it gives is that range's.
func ParseContentRange(h http.Header) (Span, bool) {
	part, known := StatedRange(h)
	length := ContentLength(h)
	lengthAgrees := length < 0 || length == part.End-part.Start
	return part, known && lengthAgrees
}

// SentRange is ParseContentRange that also takes the "*" of a file that is still growing. The size is then -1.
func SentRange(h http.Header) (Span, bool) {
	bounds, growing := strings.CutSuffix(First(h, "Content-Range"), "/*")
	if !growing {
		return ParseContentRange(h)
	}
	part, known := ParseContentRange(http.Header{"Content-Range": {bounds + "/" + Decimal(MaxOffset)}, "Content-Length": h["Content-Length"]})
	part.Size = -1
	return part, known
}

// StatedRange reads Content-Range, whatever Content-Length says.
func StatedRange(h http.Header) (Span, bool) {
	rest, isBytes := strings.CutPrefix(First(h, "Content-Range"), "bytes ")
	bounds, total, _ := strings.Cut(rest, "/")
	from, to, _ := strings.Cut(bounds, "-")
	start, hasStart := parseOffset(from)
	last, hasLast := parseOffset(to)
	size, hasSize := parseOffset(total)
	return Span{start, last + 1, size}, isBytes && hasStart && hasLast && hasSize && start <= last && last < size
}

// ContentLength returns -1 if h gives none.
func ContentLength(h http.Header) int64 {
	if n, ok := parseOffset(First(h, "Content-Length")); ok {
		return n
	}
	return -1
}

// MayBeRange reports whether a body of this length, or -1, could be just the range that was asked for.
func MayBeRange(header []string, length int64) bool {
	asked, single := ParseRange(header)
	switch {
	case header == nil, single && asked == ByteRange{0, -1}:
		return false
	case !single, length < 0, asked.Last < 0:
		return true
	case asked.First < 0:
		return length == asked.Last
	case asked.First == 0:
		return length == asked.Last+1
	}
	return length <= asked.Last-asked.First+1
}
