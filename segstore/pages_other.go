//go:build !linux

package segstore

// allocate returns size bytes from the Go heap.
func allocate(size int) (page []byte, mapped bool) { return make([]byte, size), false }

// unallocate has nothing to do where no page is mapped.
func unallocate([]byte) {}
