package catalog

import (
	"math"
	"strconv"
	"strings"

	"github.com/peeredge/peeredge/internal/packed"
)

const (
	// maxNumbers bounds the numbers that may change from one name to the next.
	maxNumbers = 6
	// maxDigits is the length of the greatest int64.
	maxDigits = 19
)

// texts is a list of strings, each a common prefix, a middle and a common suffix. The
// middles are either numbers or spelled out. With neither, they are empty.
type texts struct {
	prefix, suffix string
	numbers        []number // the first is the counter, which never goes down
	spelled        *spelled
}

// number is a place in a name where a number stands, padded with zeros to width.
type number struct {
	values packed.Column
	width  int
	then   string // the text up to the next number
}

// spelled is middles that follow no pattern, end to end.
type spelled struct {
	text   string
	starts packed.Column // and the end of the last
}

func (s *spelled) at(i int) string { return s.text[s.starts.At(i):s.starts.At(i+1)] }

// spellOut packs strings that follow no pattern.
func spellOut(all []string) texts {
	prefix := all[0]
	for _, s := range all[1:] {
		prefix = prefix[:commonPrefix(prefix, s)]
	}
	suffix, total := all[0][len(prefix):], 0
	for _, s := range all {
		for !strings.HasSuffix(s[len(prefix):], suffix) {
			suffix = suffix[1:]
		}
		total += len(s)
	}
	t := texts{prefix: strings.Clone(prefix), suffix: strings.Clone(suffix)}
	var text strings.Builder
	text.Grow(total - len(all)*(len(prefix)+len(suffix)))
	starts := make([]int64, len(all)+1)
	for i, s := range all {
		text.WriteString(t.middleOf(s))
		starts[i+1] = int64(text.Len())
	}
	t.spelled = &spelled{text.String(), packed.Pack(starts)}
	return t
}

func commonPrefix(a, b string) (n int) {
	for n < len(a) && n < len(b) && a[n] == b[n] {
		n++
	}
	return n
}

// middleOf takes one of t's strings.
func (t *texts) middleOf(s string) string { return s[len(t.prefix) : len(s)-len(t.suffix)] }

// cut returns what s has between t's prefix and suffix, if it has both.
func (t *texts) cut(s string) (middle string, found bool) {
	if s, found = strings.CutPrefix(s, t.prefix); found {
		s, found = strings.CutSuffix(s, t.suffix)
	}
	return s, found
}

// hasMiddle reports whether string i has this middle. It does not allocate.
func (t *texts) hasMiddle(i int, middle string) bool {
	if t.spelled != nil {
		return middle == t.spelled.at(i)
	}
	for k := range t.numbers {
		n := &t.numbers[k]
		value, length := leadingNumber(middle)
		padded := length > 1 && middle[0] == '0'
		rightWidth := length == n.width || length > n.width && !padded
		if !rightWidth || value != n.values.At(i) || !strings.HasPrefix(middle[length:], n.then) {
			return false
		}
		middle = middle[length+len(n.then):]
	}
	return middle == ""
}

// join returns the middle of string i between the prefix and the suffix of around.
func (t *texts) join(i int, around *texts) string {
	var buf [256]byte
	b := append(buf[:0], around.prefix...)
	if t.spelled != nil {
		b = append(b, t.spelled.at(i)...)
	}
	for k := range t.numbers {
		var scratch [maxDigits]byte
		n := &t.numbers[k]
		digits := strconv.AppendInt(scratch[:0], n.values.At(i), 10)
		for range n.width - len(digits) {
			b = append(b, '0')
		}
		b = append(append(b, digits...), n.then...)
	}
	return string(append(b, around.suffix...))
}

func (t *texts) bytes() int {
	const numberBytes, spelledBytes, rounding = 48, 48, 16
	size := len(t.prefix) + len(t.suffix) + rounding
	for k := range t.numbers {
		size += numberBytes + len(t.numbers[k].then) + t.numbers[k].values.Bytes()
	}
	if t.spelled != nil {
		size += spelledBytes + len(t.spelled.text)*9/8 + t.spelled.starts.Bytes()
	}
	return size
}

// leadingNumber reads the digits that s starts with. The length is 0 if there are none, or too many.
func leadingNumber(s string) (value int64, length int) {
	var v uint64
	for ; length < len(s) && isDigit(s[length]); length++ {
		v = v*10 + uint64(s[length]-'0')
	}
	if length > maxDigits || v > math.MaxInt64 {
		return 0, 0
	}
	return int64(v), length
}

// nextDigit returns the length of s if it has none.
func nextDigit(s string) (i int) {
	for i < len(s) && !isDigit(s[i]) {
		i++
	}
	return i
}

// A namePattern is what some names have in common that differ only in their numbers.
type namePattern struct {
	first   string
	prefix  int // the length of the text before the counter
	numbers int // from the counter to the last number that changes
	counter int64
	// Of each number: the fewest digits that it has had, and the most with a leading zero.
	shortest, padded [maxNumbers]uint8
}

// patternOf returns the pattern of the first n entries, for the greatest n that has one.
// In a pattern, each entry has a greater counter than the one before, or is a later range of the same file.
func patternOf(entries []*entry) (p namePattern, n int) {
	p.first = entries[0].name
	for n = 1; n < len(entries); n++ {
		before, e := entries[n-1], entries[n]
		if e.name == before.name && e.Range.Offset >= before.Range.Offset {
			continue
		}
		wider := p
		if !wider.take(e.name) {
			break
		}
		p = wider
	}
	return p, n
}

// take widens p to a further name. If that fails, p is of no more use.
func (p *namePattern) take(name string) bool {
	if p.numbers == 0 {
		p.prefix = len(strings.TrimRight(name[:commonPrefix(name, p.first)], digits))
		p.counter, _ = leadingNumber(p.first[p.prefix:])
	}
	name, found := strings.CutPrefix(name, p.first[:p.prefix])
	counter, _ := leadingNumber(name)
	if !found || counter <= p.counter {
		return false
	}
	p.counter = counter
	first := p.first[p.prefix:]
	for k := range maxNumbers {
		if !p.skipNumber(k, &first) || !p.skipNumber(k, &name) {
			return false
		}
		if k+1 >= p.numbers && name == first {
			p.numbers = k + 1
			return true
		}
		then := nextDigit(first)
		if !strings.HasPrefix(name, first[:then]) {
			return false
		}
		first, name = first[then:], name[then:]
	}
	return false
}

// skipNumber reports whether s starts with a number that one width spells, along with all before it in place k.
func (p *namePattern) skipNumber(k int, s *string) bool {
	_, length := leadingNumber(*s)
	if length > 1 && (*s)[0] == '0' {
		p.padded[k] = max(p.padded[k], uint8(length))
	}
	if p.shortest[k] == 0 || uint8(length) < p.shortest[k] {
		p.shortest[k] = uint8(length)
	}
	*s = (*s)[length:]
	return length > 0 && p.padded[k] <= p.shortest[k]
}

// pack takes the names of the entries that p was found in.
func (p *namePattern) pack(entries []*entry) texts {
	first := strings.Clone(p.first)
	if p.numbers == 0 {
		return texts{prefix: first}
	}
	t := texts{prefix: first[:p.prefix], numbers: make([]number, p.numbers)}
	values, read := make([]int64, len(entries)), make([]int, len(entries))
	rest := first[p.prefix:]
	for k := range t.numbers {
		n := &t.numbers[k]
		rest = strings.TrimLeft(rest, digits)
		if k < p.numbers-1 {
			n.then = rest[:nextDigit(rest)]
			rest = rest[len(n.then):]
		}
		for i, e := range entries {
			var length int
			values[i], length = leadingNumber(e.name[p.prefix+read[i]:])
			read[i] += length + len(n.then)
		}
		n.values, n.width = packed.Pack(values), int(p.shortest[k])
	}
	t.suffix = rest
	return t
}
