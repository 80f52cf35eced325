package catalog

import (
	"cmp"
	"hash/maphash"
	"math/bits"
	"slices"
)

const (
	// A bucket holds counters that agree but for their lowest bits. The number of those
	// bits takes few values, since a lookup tries each that is in use.
	leastBucketBits = 12
	bucketBitsStep  = 4
	// maxLinks bounds the work of one lookup in a chain, however often manifests repeat a name.
	maxLinks = 4096
)

var indexSeed = maphash.MakeSeed()

// segmentIndex leads from a name to the batches that may hold it. A batch with a counter
// is filed under the text around its numbers and the counter's bucket, so it takes at
// most two links. Any other is filed under each of its names.
type segmentIndex struct {
	chains map[uint32]*link // by precedence, and within one folder the newest first
	forms  []formUse        // sorted
}

type link struct {
	batch      *batch
	prev, next *link
	key        uint32
	at         uint16 // the segment, where the batch spells its names out
}

// A form says how to get a key from a name.
type form struct {
	prefix              int // the length of the text before the counter
	numbers, bucketBits uint8
}

type formUse struct {
	form
	batches int
}

func (f form) key(prefix, suffix string, counter int64) uint32 {
	const odd = 0x9e3779b97f4a7c15
	h := maphash.String(indexSeed, prefix) ^ bits.RotateLeft64(maphash.String(indexSeed, suffix), 32)
	h = (h + uint64(f.numbers)<<8 + uint64(f.bucketBits)) * odd
	return uint32((h + uint64(counter>>f.bucketBits)) * odd >> 32)
}

func keyOfName(name string) uint32 { return uint32(maphash.String(indexSeed, name)) }

// form is for a batch with a counter, whose least and greatest value it also returns.
func (b *batch) form() (f form, least, most int64) {
	counter := &b.names.numbers[0].values
	least, most = counter.At(0), counter.At(b.end-1)
	spanBits := (bits.Len64(uint64(most-least)) + bucketBitsStep - 1) / bucketBitsStep * bucketBitsStep
	return form{len(b.names.prefix), uint8(len(b.names.numbers)), uint8(max(spanBits, leastBucketBits))}, least, most
}

func (x *segmentIndex) add(b *batch) {
	switch names := &b.names; {
	case names.spelled != nil:
		b.links = make([]link, b.end)
		for i := range b.links {
			b.links[i] = link{key: keyOfName(segment{b, i}.name()), at: uint16(i)}
		}
	case names.numbers == nil:
		b.links = []link{{key: keyOfName(names.prefix)}}
	default:
		f, least, most := b.form()
		x.count(f, 1)
		b.links = []link{{key: f.key(names.prefix, names.suffix, least)}}
		if key := f.key(names.prefix, names.suffix, most); key != b.links[0].key {
			b.links = append(b.links, link{key: key})
		}
	}
	for i := range b.links {
		l := &b.links[i]
		l.batch, l.next = b, x.chains[l.key]
		for l.next != nil && l.next.batch.precedes(b) {
			l.prev, l.next = l.next, l.next.next
		}
		x.join(l.key, l.prev, l)
		x.join(l.key, l, l.next)
	}
}

func (b *batch) precedes(other *batch) bool {
	return b.rendition.document.outranks(other.rendition.document, b.closeness, other.closeness)
}

func (x *segmentIndex) remove(b *batch) {
	if b.names.numbers != nil {
		f, _, _ := b.form()
		x.count(f, -1)
	}
	for i := range b.links {
		l := &b.links[i]
		x.join(l.key, l.prev, l.next)
	}
}

// join makes next follow prev in a chain. Nil stands for its ends.
func (x *segmentIndex) join(key uint32, prev, next *link) {
	if next != nil {
		next.prev = prev
	}
	switch {
	case prev != nil:
		prev.next = next
	case next != nil:
		x.chains[key] = next
	default:
		delete(x.chains, key)
	}
}

func (x *segmentIndex) count(f form, change int) {
	i, found := slices.BinarySearchFunc(x.forms, f, func(use formUse, f form) int {
		return cmp.Or(cmp.Compare(use.prefix, f.prefix), cmp.Compare(use.numbers, f.numbers), cmp.Compare(use.bucketBits, f.bucketBits))
	})
	if !found {
		x.forms = slices.Insert(x.forms, i, formUse{form: f})
	}
	if x.forms[i].batches += change; x.forms[i].batches == 0 {
		x.forms = slices.Delete(x.forms, i, i+1)
	}
}

// collect adds the renditions that list q's name as a segment.
func (x *segmentIndex) collect(q *query, into *listers) {
	name := q.name
	if len(x.chains) == 0 {
		return
	}
	x.chains[keyOfName(name)].collect(q, form{}, 0, into)
	for i := range x.forms {
		f := x.forms[i].form
		if f.prefix >= len(name) {
			return
		}
		if startsNumber := isDigit(name[f.prefix]) && (f.prefix == 0 || !isDigit(name[f.prefix-1])); !startsNumber {
			continue
		}
		counter, length := leadingNumber(name[f.prefix:])
		suffix := name[f.prefix+length:]
		for range f.numbers - 1 {
			suffix = suffix[nextDigit(suffix):]
			_, length = leadingNumber(suffix)
			suffix = suffix[length:]
		}
		x.chains[f.key(name[:f.prefix], suffix, counter)].collect(q, f, counter, into)
	}
}

// collect searches the chain that starts at l, and that was reached by the form f or else by the whole name.
func (l *link) collect(q *query, f form, counter int64, into *listers) {
	for n := 0; l != nil && n < maxLinks; l, n = l.next, n+1 {
		b := l.batch
		// Keys of different forms may collide.
		if len(b.names.numbers) != int(f.numbers) || q.only != nil && !q.only(b.rendition) {
			continue
		}
		last, before := b.find(l, q.name, counter, q.offset)
		if last >= 0 && !into.addSegments(q.name, b, last, before) {
			return
		}
	}
}
