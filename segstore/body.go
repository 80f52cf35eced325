package segstore

import (
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"os"
	"sync"
	"sync/atomic"
)

// BlockSize is how many bytes one digest covers.
const BlockSize = 64 << 10

// Body is the bytes of an entry. One fill writes it while any number of
// viewers read it. Whoever is handed a Body releases it.
type Body struct {
	holders atomic.Int32
	sealed  atomic.Bool // complete: no field changes any more
	alive   *atomic.Int64

	mu       sync.Mutex
	size     int64 // -1 until known
	readable int64
	grown    chan struct{} // made by a waiting reader, closed by the fill
	err      error
	received bool // whole, though perhaps not sealed yet
	storage
	digests  [][sha256.Size]byte
	checksum uint32
}

// storage is where bytes lie: first the pages, then the file, then the tail.
type storage struct {
	pages      [][]byte // one that fits exactly, or one a block while the size is unknown
	pageBytes  int64
	mapped     bool
	charged    int64 // counted in Body.alive
	file       *os.File
	fileOffset int64 // where in the file the bytes after the pages start
	// spool is set if the file is temporary, and counts spooled for it.
	spool   *diskTier
	spooled int64
	// tail holds the last bytes of a fill, from tailOffset on, if the file refused them.
	tail       []byte
	tailOffset int64
}

var copyBuffers = sync.Pool{New: func() any { return new([BlockSize]byte) }}

// Size returns the length of the whole body, or -1 while that is unknown.
func (b *Body) Size() int64 {
	if !b.sealed.Load() {
		b.mu.Lock()
		defer b.mu.Unlock()
	}
	return b.size
}

// Digests returns the SHA-256 of each block, or nil until all of the body has
// arrived. The caller must not change them.
func (b *Body) Digests() [][sha256.Size]byte {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.digests
}

// Hold adds a holder. The caller must know of another that is still holding.
func (b *Body) Hold() { b.holders.Add(1) }

// tryHold adds a holder unless the last one has left.
func (b *Body) tryHold() bool {
	for n := b.holders.Load(); n > 0; n = b.holders.Load() {
		if b.holders.CompareAndSwap(n, n+1) {
			return true
		}
	}
	return false
}

// Release ends one hold. The last one frees the bytes.
func (b *Body) Release() {
	if b.holders.Add(-1) != 0 {
		return
	}
	if b.mapped {
		unallocate(b.pages[0])
	}
	b.alive.Add(-b.charged)
	if b.file != nil {
		_ = b.file.Close()
		if b.spool != nil {
			b.spool.unreserve(b.spooled)
			_ = os.Remove(b.file.Name()) // for systems that cannot remove an open file
		}
	}
	b.storage = storage{}
}

// CopyTo writes the bytes from offset up to end, or all the rest if end is
// negative, as they arrive. It calls idle, if given, before each wait. If the
// fill fails it writes what came and returns the fill's error.
func (b *Body) CopyTo(ctx context.Context, w io.Writer, offset, end int64, idle func()) (int64, error) {
	start := offset
	for end < 0 || offset < end {
		from, readable, err := b.await(ctx, offset, idle)
		if err == nil && readable <= offset {
			if end < 0 {
				break
			}
			err = io.ErrUnexpectedEOF
		}
		if err != nil {
			return offset - start, err
		}
		if end >= 0 {
			readable = min(readable, end)
		}
		n, err := from.writeTo(w, offset, readable)
		offset += int64(n)
		if err != nil {
			return offset - start, err
		}
	}
	return offset - start, nil
}

// await returns once there are bytes past offset, or the body is complete.
func (b *Body) await(ctx context.Context, offset int64, idle func()) (storage, int64, error) {
	for !b.sealed.Load() {
		b.mu.Lock()
		from, readable, err := b.storage, b.readable, b.err
		if b.grown == nil {
			b.grown = make(chan struct{})
		}
		grown, sealed := b.grown, b.sealed.Load()
		b.mu.Unlock()
		switch {
		case readable > offset:
			return from, readable, nil
		case err != nil:
			return storage{}, 0, err
		case sealed:
			continue
		case idle != nil:
			idle()
		}
		select {
		case <-grown:
		case <-ctx.Done():
			return storage{}, 0, ctx.Err()
		}
	}
	return b.storage, b.size, nil
}

// writeTo makes one write of bytes that start at offset and stop by end.
func (s storage) writeTo(w io.Writer, offset, end int64) (int, error) {
	if offset < s.pageBytes {
		pageSize := int64(len(s.pages[0]))
		page := s.pages[offset/pageSize][offset%pageSize:]
		return w.Write(page[:min(int64(len(page)), end-offset)])
	}
	if s.tail != nil {
		if offset >= s.tailOffset {
			return w.Write(s.tail[offset-s.tailOffset : end-s.tailOffset])
		}
		end = min(end, s.tailOffset)
	}
	buffer := copyBuffers.Get().(*[BlockSize]byte)
	defer copyBuffers.Put(buffer)
	chunk := buffer[:min(BlockSize, end-offset)]
	if _, err := s.file.ReadAt(chunk, s.fileOffset+offset-s.pageBytes); errors.Is(err, io.EOF) {
		return 0, io.ErrUnexpectedEOF // cut since it was checked, which must not pass for the end
	} else if err != nil {
		return 0, err
	}
	return w.Write(chunk)
}

// update changes the body under its lock and wakes its readers.
func (b *Body) update(change func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	change()
	if b.grown != nil {
		close(b.grown)
		b.grown = nil
	}
}

// seal makes all of the body readable.
func (b *Body) seal() {
	b.update(func() {
		b.readable = b.size
		b.sealed.Store(true)
	})
}

// whole reports whether all of the body has arrived.
func (b *Body) whole() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.received || b.sealed.Load()
}

// inOnePage reports whether the body has the form that the memory tier keeps.
func (b *Body) inOnePage() bool {
	return b.file == nil && len(b.pages) <= 1 && b.pageBytes == b.size
}
