package policy

import (
	"encoding/binary"
	"hash/crc32"
	"os"
	"slices"
	"testing"
	"time"
)

func throughBytes(t interface{ Fatal(...any) }, r Records) (read Records) {
	data, _ := r.MarshalBinary()
	if err := read.UnmarshalBinary(data); err != nil {
		t.Fatal(err)
	}
	return read
}

func TestAccessRecordsOutliveEvictionForADay(t *testing.T) {
	for away, want := range map[time.Duration]float32{time.Hour: 3, 25 * time.Hour: 0} {
		p := newLRU()
		p.Add(segment(1), start)
		watch(p, 1, 1000, 0, 1)
		p.Remove(1)
		watch(p, 1, 1000, 2) // peers serve it meanwhile
		p.Add(segment(1), start.Add(away))
		if got := p.find(1).requests; got != want {
			t.Errorf("after %v: %g requests, want %g", away, got, want)
		}
	}
}

func TestHistoryIsBoundedAndKeepsWhatIsAskedFor(t *testing.T) {
	p := newLRU()
	for id := range uint64(3 * historyGeneration) {
		watch(p, id+1, 1000, 0)
		if id%historyGeneration == 0 {
			watch(p, 0, 1000, 0)
		}
	}
	if n := len(p.absent.young) + len(p.absent.old); n > 2*historyGeneration {
		t.Errorf("%d records", n)
	}
	if got := p.absent.take(0, seconds(start)).requests; got != 3 {
		t.Errorf("%g requests, want 3", got)
	}
}

func TestRecordsOfALargeTierAreBoundedAndKeepTheMostWanted(t *testing.T) {
	p := newLRU()
	for id := range uint64(maxSavedHeld + 10) {
		p.Add(segment(id), start)
	}
	watch(p, maxSavedHeld+9, 1000, 1)
	if saved := p.Records().entries; len(saved) != maxSavedHeld || saved[len(saved)-1].id != maxSavedHeld+9 {
		t.Errorf("%d records, the last of segment %d", len(saved), saved[len(saved)-1].id)
	}
}

// afterAnEvening has played a popular rendition and then another once.
func afterAnEvening() *cache {
	c := newCache("forecast", 100)
	for _, rendition := range append(slices.Repeat([]uint64{1}, 12), 2) {
		c.play(rendition, 4, 10*time.Second)
	}
	return c
}

// expectEvening checks that records bring back the places and the ranking.
func expectEvening(t *testing.T, name string, r Records) {
	t.Helper()
	before, after := afterAnEvening(), newCache(name, 100)
	after.now = before.now.Add(time.Minute)
	for id := range before.held {
		after.fill(Segment{ID: id, Size: 1 << 20}) // as a scan of the disk does
	}
	after.Restore(r)
	for range 4 {
		if id := after.evict(); id>>20 != 2 {
			t.Errorf("%s gives up %x of the popular rendition", name, id)
		}
	}
}

func TestEveryPolicyResumesFromRecords(t *testing.T) {
	for _, name := range []string{"forecast", "popularity", "hyper", "window", "reward"} {
		expectEvening(t, name, throughBytes(t, afterAnEvening().Records()))
	}
}

// If this fails, the encoding has changed and needs a new version.
func TestVersion1RecordsAlwaysOpen(t *testing.T) {
	data, _ := os.ReadFile("testdata/records-v1")
	var r Records
	if err := r.UnmarshalBinary(data); err != nil {
		t.Fatal(err)
	}
	expectEvening(t, "forecast", r)
}

func TestAnyChangedByteIsDamage(t *testing.T) {
	data, _ := afterAnEvening().Records().MarshalBinary()
	for i := range data {
		changed := slices.Clone(data)
		changed[i] ^= 1
		if new(Records).UnmarshalBinary(changed) == nil || new(Records).UnmarshalBinary(data[:i]) == nil {
			t.Fatalf("damage at byte %d passes", i)
		}
	}
}

func FuzzRecords(f *testing.F) {
	data, _ := afterAnEvening().Records().MarshalBinary()
	f.Add(data[:len(data)-crc32.Size])
	f.Fuzz(func(t *testing.T, data []byte) {
		var r Records
		if r.UnmarshalBinary(binary.BigEndian.AppendUint32(slices.Clone(data), crc32.ChecksumIEEE(data))) != nil {
			return
		}
		for name := range constructors {
			c := newCache(name, 6)
			c.play(1, 4, time.Second)
			c.Restore(r)
			if c.play(2, 8, time.Second); len(c.held) != c.room {
				t.Errorf("%s holds %d", name, len(c.held))
			}
		}
	})
}
