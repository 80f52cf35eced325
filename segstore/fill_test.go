package segstore

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"testing"
	"testing/iotest"
	"testing/synctest"

	"pgregory.net/rapid"
)

const unknown = -1

// eachForm runs test for each place where a fill can put its bytes. The size
// function gives what to tell Begin.
func eachForm(t *testing.T, test func(t *testing.T, s *testStore, size func(int) int)) {
	for name, form := range map[string]struct {
		known bool
		room  int64
	}{
		"known size in memory":        {true, 32 * mib},
		"unknown size in memory":      {false, 32 * mib},
		"known size in a file":        {true, 0},
		"unknown size in a file":      {false, 0},
		"unknown size across the two": {false, 2 * BlockSize},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := open(t, withDisk(t, 8*mib))
				s.exhaustMemory(form.room)
				test(t, s, func(n int) int {
					if form.known {
						return n
					}
					return unknown
				})
			})
		})
	}
}

func TestFilledBodyIsStoredWithItsDigests(t *testing.T) {
	eachForm(t, func(t *testing.T, s *testStore, size func(int) int) {
		for _, n := range []int{0, 1, BlockSize - 1, BlockSize, BlockSize + 1, 3 * BlockSize, 300_001} {
			for name, wrap := range map[string]func(io.Reader) io.Reader{"halves": iotest.HalfReader, "early EOF": iotest.DataErrReader} {
				k := Key{fmt.Sprint(n), name}
				data, e := content(name, n), s.begin(k, size(n))
				if err := s.Fill(e, wrap(bytes.NewReader(data)), int64(n)); err != nil {
					t.Fatalf("%v: %v", k, err)
				}
				s.Persist(e)
				s.expectHit(k, data)
			}
		}
	})
}

// reader is a viewer that copies a body in the background.
type reader struct {
	got   bytes.Buffer
	err   error
	done  bool
	waits int
}

func follow(ctx context.Context, b *Body, offset, end int64) *reader {
	r := new(reader)
	go func() {
		_, r.err = b.CopyTo(ctx, &r.got, offset, end, func() { r.waits++ })
		r.done = true
	}()
	return r
}

func TestViewersReadABodyWhileItFills(t *testing.T) {
	eachForm(t, func(t *testing.T, s *testStore, size func(int) int) {
		data := content("a", 200_000)
		e := s.begin(key("a"), size(len(data)))
		origin, send := io.Pipe()
		go s.Fill(e, origin, mib)
		whole, early, late := follow(t.Context(), e.Body, 0, -1), follow(t.Context(), e.Body, 10, 70_000), follow(t.Context(), e.Body, 150_000, -1)
		ctx, leave := context.WithCancel(t.Context())
		leaver := follow(ctx, e.Body, 0, -1)

		send.Write(data[:100_000])
		leave()
		synctest.Wait()
		if whole.done || whole.waits == 0 || !bytes.Equal(whole.got.Bytes(), data[:100_000]) || late.got.Len() > 0 {
			t.Errorf("halfway: %d bytes, done %v, %d waits", whole.got.Len(), whole.done, whole.waits)
		}
		if !early.done || !errors.Is(leaver.err, context.Canceled) || e.Body.Size() != int64(size(len(data))) {
			t.Errorf("halfway: range done %v, leaver %v, size %d", early.done, leaver.err, e.Body.Size())
		}
		s.expectUnknown(key("a"))

		send.Write(data[100_000:])
		send.Close()
		synctest.Wait()
		for r, want := range map[*reader][]byte{whole: data, early: data[10:70_000], late: data[150_000:]} {
			if !r.done || r.err != nil || !bytes.Equal(r.got.Bytes(), want) {
				t.Errorf("got %d bytes, %v; want %d", r.got.Len(), r.err, len(want))
			}
		}
	})
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

func TestEntryIsStoredBeforeAViewerHasItsLastByte(t *testing.T) {
	s := open(t, Config{MemoryBytes: mib})
	e := s.begin(key("a"), 1000)
	go s.Fill(e, iotest.OneByteReader(bytes.NewReader(content("a", 1000))), mib)
	e.Body.CopyTo(t.Context(), io.Discard, 0, 1000, nil)
	s.expectHit(key("a"), content("a", 1000))
}

func TestAnyRangeIsThoseBytes(t *testing.T) {
	s, data := open(t, withDisk(t, 0)), content("a", 200_000)
	s.exhaustMemory(4 * BlockSize)
	e := s.begin(key("a"), unknown)
	s.fill(e, data)
	rapid.Check(t, func(t *rapid.T) {
		offset := rapid.IntRange(0, len(data)).Draw(t, "offset")
		end := rapid.IntRange(offset, len(data)+10).Draw(t, "end")
		var got bytes.Buffer
		n, err := e.Body.CopyTo(t.Context(), &got, int64(offset), int64(end), nil)
		if !bytes.Equal(got.Bytes(), data[offset:min(end, len(data))]) || n != int64(got.Len()) || errors.Is(err, io.ErrUnexpectedEOF) != (end > len(data)) {
			t.Fatalf("got %d bytes, %v", n, err)
		}
	})
}

func TestViewerThatFailsEndsItsCopy(t *testing.T) {
	s := open(t, Config{MemoryBytes: mib})
	e := s.begin(key("a"), 10)
	s.fill(e, content("a", 10))
	gone := writerFunc(func([]byte) (int, error) { return 3, io.ErrClosedPipe })
	if n, err := e.Body.CopyTo(t.Context(), gone, 0, -1, nil); n != 3 || !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("got %d, %v", n, err)
	}
}

func TestCutFillIsNeitherStoredNorPassedAsWhole(t *testing.T) {
	eachForm(t, func(t *testing.T, s *testStore, size func(int) int) {
		data := content("a", 100_000)
		for _, cut := range []error{errors.New("reset"), fmt.Errorf("origin: %w", io.EOF), io.ErrUnexpectedEOF} {
			e := s.begin(key("a"), size(200_000))
			err := s.Fill(e, io.MultiReader(bytes.NewReader(data), iotest.ErrReader(cut)), mib)
			if got, readErr := readAll(e.Body); !errors.Is(err, cut) || !errors.Is(readErr, cut) || !bytes.Equal(got, data) {
				t.Errorf("%v: the fill gives %v, and a viewer %d bytes and %v", cut, err, len(got), readErr)
			}
			s.Put(e)
			s.Persist(e)
			s.expectUnknown(key("a"))
		}
		if s.warnings.Len() > 0 {
			t.Errorf("the disk is blamed: %v", s.warnings.All())
		}
	})
}

func TestShortFillLeavesTheEarlierCopy(t *testing.T) {
	s := open(t, withDisk(t, mib))
	s.store(key("a"), "", content("old", 100))
	if err := s.Fill(s.begin(key("a"), 100), bytes.NewReader(make([]byte, 99)), mib); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("got %v", err)
	}
	s.expectHit(key("a"), content("old", 100))
}

// expectHandOver checks that a fill stops with want, and that what is readable
// and what the origin still has make up the whole.
func (s *testStore) expectHandOver(e *Entry[string], origin io.Reader, data []byte, limit int64, want error) {
	s.t.Helper()
	err := s.Fill(e, origin, limit)
	got, readErr := readAll(e.Body)
	rest, _ := io.ReadAll(origin)
	if !errors.Is(err, want) || !errors.Is(readErr, want) || !bytes.Equal(append(got, rest...), data) {
		s.t.Errorf("got %v and %v, with %d + %d of %d bytes; want %v", err, readErr, len(got), len(rest), len(data), want)
	}
	s.expectUnknown(e.Key)
}

func TestBodyPastTheLimitIsHandedOver(t *testing.T) {
	s := open(t, Config{MemoryBytes: mib})
	for _, size := range []int{100_001, mib} {
		data := content("a", size)
		s.expectHandOver(s.begin(key("a"), unknown), iotest.DataErrReader(bytes.NewReader(data)), data, 100_000, ErrTooLong)
	}
}

func TestBodyWithoutRoomIsHandedOver(t *testing.T) {
	s, data := open(t, Config{MemoryBytes: mib}), content("a", mib)
	s.exhaustMemory(4 * BlockSize)
	if _, err := s.Begin(mib); !errors.Is(err, ErrNoRoom) {
		t.Errorf("got %v", err)
	}
	s.expectHandOver(s.begin(key("a"), unknown), bytes.NewReader(data), data, 64*mib, ErrNoRoom)
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

func TestDiskThatFailsUnderAFillLosesNoByte(t *testing.T) {
	data := content("a", 300_000)
	for _, size := range []int{len(data), unknown} {
		s := open(t, withDisk(t, 0))
		s.exhaustMemory(0)
		e, origin := s.begin(key("a"), size), bytes.NewReader(data)
		s.expectHandOver(e, readerFunc(func(p []byte) (int, error) {
			if origin.Len() == len(data)-2*BlockSize {
				// The same bytes so far, in a file that takes no more.
				path := t.TempDir() + "/read-only"
				os.WriteFile(path, data[:2*BlockSize], 0o600)
				e.Body.file.Close()
				e.Body.file, _ = os.Open(path)
			}
			return origin.Read(p)
		}), data, mib, ErrNoRoom)
		if s.warnings.Len() != 1 {
			t.Errorf("warnings: %v", s.warnings.All())
		}
	}
}

func TestAbsurdSizeIsRefused(t *testing.T) {
	s := open(t, withDisk(t, mib))
	s.store(key("a"), "", content("a", 100))
	for _, size := range []int64{1 << 40, math.MaxInt64} {
		if _, err := s.Begin(size); !errors.Is(err, ErrNoRoom) || s.Fits(size) {
			t.Errorf("%d bytes: %v", size, err)
		}
	}
	s.expectHit(key("a"), content("a", 100))
}

func TestTemporaryFilesAreBoundedAndLeaveNothing(t *testing.T) {
	c := withDisk(t, 0)
	s := open(t, c)
	s.exhaustMemory(0)
	s.begin(key("a"), int(spoolLimit(c.DiskBytes))-BlockSize)
	if _, err := s.Begin(BlockSize + 1); !errors.Is(err, ErrNoRoom) {
		t.Errorf("got %v", err)
	}
	data := content("b", mib)
	s.expectHandOver(s.begin(key("b"), unknown), bytes.NewReader(data), data, 64*mib, ErrNoRoom)
	if files, _ := usage(c.Dir); files > 0 {
		t.Errorf("a crash would leave %d files", files)
	}
}
