package segstore

import (
	"math/bits"
	"os"
	"slices"
	"sync"

	"golang.org/x/sys/unix"
)

// The collector lets the heap grow to twice what is live, which would double
// the memory tier. Large bodies therefore live in mappings of our own.
//
// A mapping is emptied and reused, never unmapped: a network library that
// still looks at a buffer after a failed write must not crash the process.
// Untouched pages cost nothing, so sizes are rounded up to a power of two.
var spareMappings struct {
	sync.Mutex
	bySizeClass [64][][]byte
	// warm are the latest to be freed, the oldest first. They keep their pages,
	// because a full cache wants as many again at once.
	warm      [][]byte
	warmBytes int
}

const (
	minMappedBytes = 16 << 10
	maxWarmBytes   = 8 << 20
)

func sizeClass(size int) int { return bits.Len(uint(size - 1)) }

// takeWarm returns a warm mapping with the length that it last had, or nil.
func takeWarm(class int) []byte {
	s := &spareMappings
	s.Lock()
	defer s.Unlock()
	for i, page := range slices.Backward(s.warm) {
		if sizeClass(len(page)) == class {
			s.warm, s.warmBytes = slices.Delete(s.warm, i, i+1), s.warmBytes-len(page)
			return page
		}
	}
	return nil
}

// allocate returns size bytes, and whether they lie outside the Go heap.
func allocate(size int) (page []byte, mapped bool) {
	if size < minMappedBytes {
		return make([]byte, size), false
	}
	class := sizeClass(size)
	if page = takeWarm(class); page != nil {
		if used := (size + os.Getpagesize() - 1) &^ (os.Getpagesize() - 1); used < len(page) {
			_ = unix.Madvise(page[used:], unix.MADV_DONTNEED)
		}
		return page[:size], true
	}
	spareMappings.Lock()
	if spare := spareMappings.bySizeClass[class]; len(spare) > 0 {
		page, spareMappings.bySizeClass[class] = spare[len(spare)-1], spare[:len(spare)-1]
	}
	spareMappings.Unlock()
	if page == nil {
		var err error
		page, err = unix.Mmap(-1, 0, 1<<class, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON|unix.MAP_NORESERVE)
		if err != nil {
			return make([]byte, size), false
		}
		_ = unix.Madvise(page, unix.MADV_NOHUGEPAGE) // a huge page would make the rounding real
	}
	_ = unix.Madvise(page[:size], unix.MADV_POPULATE_WRITE) // only saves page faults
	return page[:size], true
}

// unallocate frees a mapped page, and gives the memory of the oldest back to the system.
func unallocate(page []byte) {
	s := &spareMappings
	s.Lock()
	defer s.Unlock()
	s.warm, s.warmBytes = append(s.warm, page), s.warmBytes+len(page)
	for s.warmBytes > maxWarmBytes {
		oldest := s.warm[0]
		s.warm, s.warmBytes = slices.Delete(s.warm, 0, 1), s.warmBytes-len(oldest)
		s.Unlock()
		oldest = oldest[:cap(oldest)]
		_ = unix.Madvise(oldest, unix.MADV_DONTNEED) // if this fails, the next user overwrites the pages
		s.Lock()
		s.bySizeClass[sizeClass(len(oldest))] = append(s.bySizeClass[sizeClass(len(oldest))], oldest)
	}
}
