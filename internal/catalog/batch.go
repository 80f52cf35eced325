package catalog

import (
	"sort"
	"strings"
	"time"

	"github.com/peeredge/peeredge/internal/manifest"
	"github.com/peeredge/peeredge/internal/packed"
)

const (
	// maxBatch and maxSpelled bound the segments of a batch with a pattern and without,
	// and so the work of packing one anew.
	maxBatch   = 1024
	maxSpelled = 256
	// minPattern is the fewest names that are cheaper in a batch of their own than spelled out.
	minPattern = 6
)

// A batch is consecutive segments of one rendition, stored by column. All their names
// are equally close to the manifest.
type batch struct {
	rendition *rendition
	names     texts
	// With sameMiddle, urls holds only what stands around the middles of the names.
	urls       texts
	sameMiddle bool
	dated      bool // its dates are stored less their segments' starts

	slots   [properties]uint8 // one more than each property's place in columns, or 0 if it is always 0
	columns []packed.Column
	until   []int64 // nil while all are in the window
	links   []link

	firstOrder, lastOrder int64
	closeness             int
	// Segments before first have been dropped.
	first, end int
}

// A property is one number of each segment. Most are stored as their difference from the usual.
type property int

const (
	ordersSkipped property = iota
	startTime              // has one more value, for the end of the last segment
	timeOverlap            // by how much a segment outlasts the start of the next
	byteOffset             // has one more value, like startTime
	byteOverlap
	programDate
	cipherSum
	listedTime
	flagBits
	properties
)

const (
	discontinuityFlag = 1 << iota
	deltaFlag
)

// packBatches takes entries that are sorted by order.
func packBatches(r *rendition, entries []*entry) (batches []*batch) {
	for len(entries) > 0 {
		closeness, n := r.document.closeness(entries[0].name), 1
		for n < len(entries) && r.document.closeness(entries[n].name) == closeness {
			n++
		}
		eachPattern(entries[:n], func(part []*entry, names texts) {
			b := &batch{rendition: r, names: names, closeness: closeness, end: len(part)}
			b.packNumbers(part)
			b.packURLs(part)
			batches = append(batches, b)
		})
		entries = entries[n:]
	}
	return batches
}

// eachPattern cuts entries into parts whose names follow one pattern, and parts in between.
func eachPattern(entries []*entry, take func(part []*entry, names texts)) {
	for len(entries) > 0 {
		p, n := patternOf(entries[:min(len(entries), maxBatch)])
		if n >= minPattern || n == len(entries) {
			take(entries[:n], p.pack(entries[:n]))
			entries = entries[n:]
			continue
		}
		for n < min(len(entries), maxSpelled) {
			_, alike := patternOf(entries[n:min(len(entries), n+minPattern)])
			if alike == minPattern {
				break
			}
			n += alike
		}
		names := make([]string, n)
		for i := range names {
			names[i] = entries[i].name
		}
		take(entries[:n], spellOut(names))
		entries = entries[n:]
	}
}

func (b *batch) packNumbers(entries []*entry) {
	n := len(entries)
	first, last := entries[0], entries[n-1]
	b.firstOrder, b.lastOrder, b.dated = first.order, last.order, first.Date != 0
	var few [2 * properties]int64
	all := few[:]
	if n > 1 {
		all = make([]int64, int(properties)*(n+1))
	}
	of := func(p property) []int64 { return all[int(p)*(n+1):][:n+1] }
	starts, offsets := of(startTime), of(byteOffset)
	starts[n], offsets[n] = int64(last.Start+last.Duration), last.Range.Offset+last.Range.Length
	for i := n - 1; i >= 0; i-- {
		e := entries[i]
		starts[i], offsets[i] = int64(e.Start), e.Range.Offset
		of(ordersSkipped)[i] = e.order - first.order - int64(i)
		of(timeOverlap)[i] = int64(e.Start+e.Duration) - starts[i+1]
		of(byteOverlap)[i] = e.Range.Offset + e.Range.Length - offsets[i+1]
		of(programDate)[i] = e.Date - b.dateBase(e.Start)
		of(cipherSum)[i], of(listedTime)[i] = int64(e.Cipher), e.listedAt
		if e.Discontinuity {
			of(flagBits)[i] |= discontinuityFlag
		}
		if e.delta {
			of(flagBits)[i] |= deltaFlag
		}
		segment{b, i}.setUntil(e.until)
	}
	var columns [properties]packed.Column
	var used uint8
	for p := range properties {
		values := of(p)
		if p != startTime && p != byteOffset {
			values = values[:n]
		}
		if columns[used] = packed.Pack(values); columns[used] != (packed.Column{}) {
			used++
			b.slots[p] = used
		}
	}
	b.columns = append([]packed.Column(nil), columns[:used]...)
}

func (b *batch) dateBase(start time.Duration) int64 {
	if b.dated {
		return start.Milliseconds()
	}
	return 0
}

// packURLs takes an entry for each of b's names. A URL usually differs from its name
// only by a host before it and a token after it.
func (b *batch) packURLs(entries []*entry) {
	first, last := entries[0], entries[len(entries)-1]
	middle := b.names.middleOf(first.name)
	at := commonPrefix(first.URL, last.URL) - commonPrefix(middle, b.names.middleOf(last.name))
	if b.sameMiddle = at >= 0 && at+len(middle) <= len(first.URL); b.sameMiddle {
		url := strings.Clone(first.URL)
		b.urls = texts{prefix: url[:at], suffix: url[at+len(middle):]}
	}
	for i := 0; b.sameMiddle && i < len(entries); i++ {
		middle, found := b.urls.cut(entries[i].URL)
		b.sameMiddle = found && middle == b.names.middleOf(entries[i].name)
	}
	if !b.sameMiddle {
		urls := make([]string, len(entries))
		for i, e := range entries {
			urls[i] = e.URL
		}
		b.urls = spellOut(urls)
	}
}

// renewURLs gives some of b's segments the URLs of these entries, which are sorted by order.
func (b *batch) renewURLs(renewed []*entry) {
	entries := make([]*entry, b.end)
	for i := range entries {
		if s := (segment{b, i}); len(renewed) > 0 && renewed[0].order == s.order() {
			entries[i], renewed = renewed[0], renewed[1:]
		} else {
			entries[i] = s.unpack()
		}
	}
	b.packURLs(entries)
}

func (b *batch) value(p property, i int) int64 {
	if slot := b.slots[p]; slot != 0 {
		return b.columns[slot-1].At(i)
	}
	return 0
}

func (b *batch) len() int { return b.end - b.first }

// from returns the first segment with at least this order, which must not exceed lastOrder.
func (b *batch) from(order int64) segment {
	if b.slots[ordersSkipped] == 0 {
		return segment{b, max(int(max(order, b.firstOrder)-b.firstOrder), b.first)}
	}
	return segment{b, b.first + sort.Search(b.len(), func(i int) bool { return segment{b, b.first + i}.order() >= order })}
}

// find returns the last segment with this name, and the last of those that starts at or
// before offset. Either is -1 if there is none. It looks where l and the name's counter point.
func (b *batch) find(l *link, name string, counter, offset int64) (last, before int) {
	first, last := b.first, b.end-1
	switch {
	case b.names.spelled != nil:
		first, last = int(l.at), int(l.at)
	case b.names.numbers != nil:
		last = b.names.numbers[0].values.UpTo(b.end, counter) - 1
	}
	if last < b.first || !(segment{b, last}).hasName(name) {
		return -1, -1
	}
	if b.value(byteOffset, last) <= offset {
		return last, last
	}
	if b.names.numbers != nil {
		first = max(first, b.names.numbers[0].values.UpTo(b.end, counter-1))
	}
	if n := sort.Search(last-first, func(i int) bool { return b.value(byteOffset, first+i) > offset }); n > 0 {
		return last, first + n - 1
	}
	return last, -1
}

func (b *batch) bytes() int {
	// A link also takes a slot in a map, which may be half empty.
	const batchBytes, columnBytes, linkBytes = 296, 24, 32 + 40
	size := batchBytes + b.names.bytes() + b.urls.bytes() + columnBytes*cap(b.columns) + 8*len(b.until) + linkBytes*len(b.links)
	for i := range b.columns {
		size += b.columns[i].Bytes()
	}
	return size
}

// segment is one of a batch's. It holds until the rendition's segments next change.
type segment struct {
	batch *batch
	at    int
}

func (s segment) order() int64 {
	return s.batch.firstOrder + int64(s.at) + s.batch.value(ordersSkipped, s.at)
}

func (s segment) until() int64 {
	if s.batch.until == nil {
		return 0
	}
	return s.batch.until[s.at]
}

func (s segment) setUntil(until int64) {
	b := s.batch
	if b.until == nil && until != 0 {
		b.until = make([]int64, b.end)
	}
	if b.until != nil {
		b.until[s.at] = until
	}
}

func (s segment) byteRange() manifest.Range {
	b := s.batch
	offset := b.value(byteOffset, s.at)
	return manifest.Range{Offset: offset, Length: b.value(byteOffset, s.at+1) + b.value(byteOverlap, s.at) - offset}
}

func (s segment) times() (start, duration time.Duration) {
	b := s.batch
	start = time.Duration(b.value(startTime, s.at))
	return start, time.Duration(b.value(startTime, s.at+1)+b.value(timeOverlap, s.at)) - start
}

func (s segment) listedAt() int64 { return s.batch.value(listedTime, s.at) }

// facts returns all but the name and the URL, and so does not allocate.
func (s segment) facts() (e entry) {
	b := s.batch
	flags := b.value(flagBits, s.at)
	e.order, e.listedAt, e.until, e.delta = s.order(), s.listedAt(), s.until(), flags&deltaFlag != 0
	e.Start, e.Duration = s.times()
	e.Kind, e.Sequence, e.Range, e.Discontinuity = manifest.KindSegment, e.order, s.byteRange(), flags&discontinuityFlag != 0
	e.Cipher, e.Date = uint32(b.value(cipherSum, s.at)), b.value(programDate, s.at)+b.dateBase(e.Start)
	return e
}

func (s segment) name() string { return s.batch.names.join(s.at, &s.batch.names) }

func (s segment) hasName(name string) bool {
	middle, found := s.batch.names.cut(name)
	return found && s.batch.names.hasMiddle(s.at, middle)
}

// urlMiddles returns the texts that hold the middles of the URLs.
func (b *batch) urlMiddles() *texts {
	if b.sameMiddle {
		return &b.names
	}
	return &b.urls
}

func (s segment) hasURL(url string) bool {
	middle, found := s.batch.urls.cut(url)
	return found && s.batch.urlMiddles().hasMiddle(s.at, middle)
}

func (s segment) item() manifest.Item {
	item := s.facts().Item
	item.URL = s.batch.urlMiddles().join(s.at, &s.batch.urls)
	return item
}

func (s segment) unpack() *entry {
	e := s.facts()
	e.name, e.URL = s.name(), s.batch.urlMiddles().join(s.at, &s.batch.urls)
	return &e
}
