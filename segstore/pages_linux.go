package segstore

import (
	"math/bits"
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
}

const minMappedBytes = 16 << 10

// allocate returns size bytes, and whether they lie outside the Go heap.
func allocate(size int) (page []byte, mapped bool) {
	if size < minMappedBytes {
		return make([]byte, size), false
	}
	class := bits.Len(uint(size - 1))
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

// unallocate gives the memory of a mapped page back to the system.
func unallocate(page []byte) {
	page = page[:cap(page)]
	_ = unix.Madvise(page, unix.MADV_DONTNEED) // if this fails, the next user overwrites the pages
	class := bits.Len(uint(len(page) - 1))
	spareMappings.Lock()
	spareMappings.bySizeClass[class] = append(spareMappings.bySizeClass[class], page)
	spareMappings.Unlock()
}
