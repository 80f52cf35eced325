package cache

import (
	"bytes"
	"errors"
	"io"
	"testing"
	"testing/iotest"
	"testing/synctest"

	"github.com/peeredge/peeredge/internal/manifest"
)

func TestReadingLosesNoByteWhateverTheLengthClaims(t *testing.T) {
	const limit = 10_000
	for _, length := range []int{0, 1, 4096, limit, limit + 1, 3 * limit} {
		for _, claimed := range []int{-1, 0, length / 2, length, limit} {
			text := bytes.Repeat([]byte("manifest."), length)[:length]
			body, r := bytes.NewReader(text), manifestBuffer{all: newManifestMemory(), limit: limit}
			data, err := r.readAll(iotest.DataErrReader(io.LimitReader(body, limit+1)), int64(claimed))
			if errors.Is(err, manifest.ErrTooLarge) != (length > limit) || !bytes.HasPrefix(text, data) || err == nil && len(data) != length {
				t.Errorf("%d bytes said to be %d: got %d and %v", length, claimed, len(data), err)
			}
		}
	}
}

func TestLargeReadingsLeaveRoomForSmallOnesAndGiveTheirsBack(t *testing.T) {
	const limit = 2 << 20
	all := newManifestMemory()
	read := func(size int) (*manifestBuffer, error) {
		r := &manifestBuffer{all: all, limit: limit}
		_, err := r.readAll(bytes.NewReader(make([]byte, size)), int64(size))
		return r, err
	}
	var held []*manifestBuffer
	for _, step := range []struct{ size, fit int }{{limit, 3}, {smallManifestBytes - 1, 2}} {
		for i := range step.fit + 1 {
			r, err := read(step.size)
			if held = append(held, r); errors.Is(err, errManifestMemory) != (i == step.fit) {
				t.Fatalf("reading %d of %d bytes: got %v", i, step.size, err)
			}
		}
	}
	live, err := read(2000)
	if err != nil {
		t.Errorf("a live playlist: %v", err)
	}
	for _, r := range append(held, live, live) {
		r.end()
	}
	if all.bytes != 0 {
		t.Errorf("%d bytes are still counted", all.bytes)
	}
}

func TestDayLongPlaylistsAreParsedSideBySideAndAHugeOneAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		all := newManifestMemory()
		first, second := all.awaitParser(3<<20), all.awaitParser(3<<20)
		huge := make(chan func(), 1)
		go func() { huge <- all.awaitParser(manifest.DefaultBytes) }()
		first()
		if synctest.Wait(); len(huge) > 0 {
			t.Error("a huge manifest is parsed beside a large one")
		}
		all.awaitParser(2000)()
		second()
		(<-huge)()
	})
}
