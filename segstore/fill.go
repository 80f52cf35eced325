package segstore

import (
	"crypto/sha256"
	"errors"
	"hash"
	"hash/crc32"
	"io"
)

var (
	// ErrNoRoom means that neither tier can take more bytes now.
	ErrNoRoom = errors.New("no room in memory or on disk")
	// ErrTooLong means that a body of unknown size passed its limit.
	ErrTooLong = errors.New("longer than the limit for one segment")
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Begin returns an empty body to fill. A negative size means unknown.
func (s *Store[M]) Begin(size int64) (*Body, error) {
	if size < 0 {
		return s.memory.newBody(-1), nil
	}
	if b := s.memory.newPage(size); b != nil {
		return b, nil
	}
	b := s.memory.newBody(size)
	if b.file = s.disk.spool(); b.file == nil {
		return nil, ErrNoRoom
	}
	b.temporary = true
	return b, nil
}

// Fill reads the body that Begin returned from r, and stores the entry in
// memory before any reader sees its end. A body that is cut short is not
// stored, and its readers get the error. A body of unknown size stops once it
// has passed limit. After ErrTooLong or ErrNoRoom, every byte taken from r is
// readable, so the caller can pass the rest on.
func (s *Store[M]) Fill(e *Entry[M], r io.Reader, limit int64) error {
	b := e.Body
	if err := s.receive(b, r, limit); err != nil {
		b.update(func() { b.err = err })
		return err
	}
	s.disk.forget(e.Key)
	s.Put(e)
	b.seal()
	return nil
}

func (s *Store[M]) receive(b *Body, r io.Reader, limit int64) error {
	scratch := copyBuffers.Get().(*[BlockSize]byte)
	defer copyBuffers.Put(scratch)
	sums := summer{block: sha256.New()}
	for sums.length != b.size {
		if b.size < 0 && sums.length > limit {
			return ErrTooLong
		}
		room, inFile := s.roomAt(b, sums.length, scratch[:])
		if room == nil {
			return ErrNoRoom
		}
		n, err := r.Read(room)
		if inFile {
			if _, err := b.file.Write(room[:n]); err != nil {
				s.disk.failed(err)
				return err
			}
		}
		sums.add(room[:n])
		if sums.length == b.size || b.size < 0 && errors.Is(err, io.EOF) {
			break
		}
		b.update(func() { b.readable = sums.length })
		if errors.Is(err, io.EOF) {
			return io.ErrUnexpectedEOF
		} else if err != nil {
			return err
		}
	}
	b.update(func() { b.size, b.digests, b.checksum = sums.length, sums.finish(), sums.checksum })
	return nil
}

// roomAt returns where the bytes from offset on should be read into. When
// memory runs out it moves on to a file, and returns scratch.
func (s *Store[M]) roomAt(b *Body, offset int64, scratch []byte) (room []byte, inFile bool) {
	if offset == b.pageBytes && b.file == nil {
		const cost = 2 * BlockSize // the collector keeps as much again
		if s.memory.reserve(cost) {
			b.update(func() {
				b.pages = append(b.pages, make([]byte, BlockSize))
				b.pageBytes += BlockSize
				b.charged += cost
			})
		} else if file := s.disk.spool(); file != nil {
			b.update(func() { b.file, b.temporary = file, true })
		} else {
			return nil, false
		}
	}
	if b.file == nil {
		last := b.pages[len(b.pages)-1]
		return last[int64(len(last))-(b.pageBytes-offset):], false
	}
	if b.size >= 0 {
		scratch = scratch[:min(int64(len(scratch)), b.size-offset)]
	}
	return scratch, true
}

// summer computes the block digests that peers check, and the cheaper checksum
// that guards the copy on disk.
type summer struct {
	length   int64
	block    hash.Hash
	digests  [][sha256.Size]byte
	checksum uint32
}

func (s *summer) add(p []byte) {
	s.checksum = crc32.Update(s.checksum, castagnoli, p)
	for len(p) > 0 {
		n := min(int64(len(p)), BlockSize-s.length%BlockSize)
		s.block.Write(p[:n])
		p, s.length = p[n:], s.length+n
		if s.length%BlockSize == 0 {
			s.endBlock()
		}
	}
}

func (s *summer) endBlock() {
	s.digests = append(s.digests, [sha256.Size]byte(s.block.Sum(nil)))
	s.block.Reset()
}

func (s *summer) finish() [][sha256.Size]byte {
	if s.length%BlockSize != 0 {
		s.endBlock()
	}
	return s.digests
}
