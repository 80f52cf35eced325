package segstore

import (
	"crypto/sha256"
	"encoding/binary"
	"time"

	"github.com/peeredge/peeredge/segstore/policy"
)

// Key names an entry. All variants of one resource can be purged together
// without reading the rest of the disk.
type Key struct {
	Resource string
	Variant  string
}

// Entry is a body and what the caller knows about it. It does not change once
// the store has it, so readers share it without locks.
type Entry[M any] struct {
	Key Key
	// Fetched is when the origin was asked. It orders two copies of one key,
	// and tells whether a purge came later.
	Fetched time.Time
	// Place tells the policies where it stands in its stream.
	Place policy.Place
	// Meta is kept on disk as JSON.
	Meta M
	Body *Body
}

// id is short enough to index a million files. Two keys with one id displace
// each other and are never confused, because an entry holds its whole key.
func (k Key) id() uint64 {
	var scratch [512]byte
	text := binary.AppendUvarint(scratch[:0], uint64(len(k.Resource)))
	sum := sha256.Sum256(append(append(text, k.Resource...), k.Variant...))
	return binary.BigEndian.Uint64(sum[:])
}

func (k Key) length() int { return len(k.Resource) + len(k.Variant) }

func resourceID(resource string) uint32 {
	sum := sha256.Sum256([]byte(resource))
	return binary.BigEndian.Uint32(sum[:])
}
