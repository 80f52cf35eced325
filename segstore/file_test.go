package segstore

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"os"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

const goldenFile = "testdata/cache/v1/d7/d750259b-5694175d464b99f6"

// Operators have folders like testdata/cache. It must never be written again.
func TestVersion1FileAlwaysOpens(t *testing.T) {
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS("testdata/cache")); err != nil {
		t.Fatal(err)
	}
	s, k := open(t, Config{MemoryBytes: mib, DiskBytes: mib, Dir: dir}), Key{"video.test/720p/1.ts", "gzip"}
	if d, _ := s.Peek(k); d.Meta != "video/mp2t" || !d.Fetched.Equal(time.Date(2026, 1, 2, 3, 4, 5, 6, time.UTC)) {
		t.Errorf("got %+v", d)
	}
	s.expectHit(k, []byte("The bytes of a segment.\n"))
}

// If this fails, the format has changed and needs a new version.
func TestFilesAreWrittenAsVersion1(t *testing.T) {
	s, data := open(t, withDisk(t, mib)), []byte("The bytes of a segment.\n")
	e := s.begin(Key{"video.test/720p/1.ts", "gzip"}, len(data))
	e.Fetched, e.Meta = time.Date(2026, 1, 2, 3, 4, 5, 6, time.UTC), "video/mp2t"
	s.fill(e, data)
	s.Persist(e)
	got, err := os.ReadFile(s.path(e.Key))
	if want, _ := os.ReadFile(goldenFile); err != nil || !bytes.Equal(got, want) {
		t.Errorf("got %q, %v\nwant %q", got, err, want)
	}
}

func TestFileOfAnotherVersionIsNotRead(t *testing.T) {
	file, err := os.ReadFile(goldenFile)
	if err != nil {
		t.Fatal(err)
	}
	file[len(fileMagic)-1]++
	if _, err := readLabel[string](bytes.NewReader(file), int64(len(file))); err == nil {
		t.Error("it is read as version 1")
	}
}

func TestAnyEntryComesBackFromItsFile(t *testing.T) {
	s := open(t, withDisk(t, mib))
	rapid.Check(t, func(t *rapid.T) {
		anyBytes := rapid.SliceOf(rapid.Byte())
		k := Key{string(anyBytes.Draw(t, "resource")), string(anyBytes.Draw(t, "variant"))}
		size := max(0, rapid.IntRange(0, 3).Draw(t, "blocks")*BlockSize+rapid.IntRange(-2, 2).Draw(t, "more"))
		meta, data := rapid.String().Draw(t, "meta"), content(k.Resource, size)
		s.store(k, meta, data)
		want, _ := s.Describe(k)
		s.memory.purge(everything)
		if got, ok := s.Peek(k); !ok || got.Meta != meta || !got.Fetched.Equal(want.Fetched) {
			t.Fatalf("got %+v, want %+v", got, want)
		}
		s.expectHit(k, data)
	})
}

func TestDamagedFileIsAMissAndIsRemoved(t *testing.T) {
	for name, memoryBytes := range map[string]int64{"read into memory": mib, "served from the file": 0} {
		t.Run(name, func(t *testing.T) {
			s, k := open(t, withDisk(t, memoryBytes)), key("a")
			rapid.Check(t, func(t *rapid.T) {
				s.store(k, "meta", content("a", rapid.IntRange(0, 3*BlockSize).Draw(t, "size")))
				s.memory.purge(everything)
				whole, _ := os.ReadFile(s.path(k))
				file, at := slices.Clone(whole), rapid.IntRange(0, len(whole)-1).Draw(t, "at")
				switch rapid.SampledFrom([]string{"flipped", "flipped near the end", "truncated", "torn", "longer"}).Draw(t, "damage") {
				case "flipped":
					file[at] ^= rapid.ByteRange(1, 255).Draw(t, "bits")
				case "flipped near the end":
					file[len(file)-1-at] ^= rapid.ByteRange(1, 255).Draw(t, "bits")
				case "truncated":
					file = file[:at]
				case "torn":
					clear(file[at:min(at+diskBlockBytes, len(file))])
				case "longer":
					file = append(file, whole[at:]...)
				}
				if bytes.Equal(file, whole) {
					t.Skip("those bytes were zero")
				}
				os.WriteFile(s.path(k), file, 0o600)
				if s.has(k) {
					t.Fatal("it is a hit")
				}
				if _, err := os.Stat(s.path(k)); err == nil {
					t.Fatal("it stays")
				}
			})
		})
	}
}

// FuzzFile gives each label its right checksum, to get past that first guard.
func FuzzFile(f *testing.F) {
	golden, err := os.ReadFile(goldenFile)
	if err != nil {
		f.Fatal(err)
	}
	bodyOffset := fileLeadBytes + int(binary.BigEndian.Uint32(golden[len(fileMagic):]))
	f.Add(golden[fileLeadBytes:bodyOffset], golden[bodyOffset:])
	f.Add([]byte(`{"size":-1,"digests":"AA=="}`), []byte{})
	f.Add([]byte(`null`), []byte{})
	f.Add([]byte{}, golden)
	path := f.TempDir() + "/file"
	f.Fuzz(func(t *testing.T, text, body []byte) {
		readLabel[string](bytes.NewReader(body), int64(len(body)))

		lead := binary.BigEndian.AppendUint32([]byte(fileMagic), uint32(len(text)))
		lead = binary.BigEndian.AppendUint32(lead, crc32.Checksum(text, castagnoli))
		os.WriteFile(path, slices.Concat(lead, text, body), 0o600)
		file, label, err := openEntry[string](path)
		if err != nil {
			return
		}
		b, err := readBody(file, label, open(t, Config{MemoryBytes: 16}).memory)
		if err != nil {
			return
		}
		defer b.Release()
		if got, err := readAll(b); err != nil || !bytes.Equal(got, body) || len(b.digests) != len(digestsOf(body)) {
			t.Fatalf("got %q with %d digests, %v", got, len(b.digests), err)
		}
	})
}
