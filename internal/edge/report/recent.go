package report

import (
	"sync/atomic"
	"time"
)

// recent remembers a few bits about each of many keys, for a while. It takes no lock and
// allocates nothing, so a hit can afford it. Keys that share a slot push each other out.
type recent struct {
	// A slot holds a part of its key, the time in seconds, and the value.
	slots [1 << slotBits]atomic.Uint64
}

const (
	slotBits  = 16
	timeBits  = 20
	valueBits = 24
	timeMask  = 1<<timeBits - 1
	valueMask = 1<<valueBits - 1
)

// get returns what was put for key, a hash, and how long ago that was.
func (r *recent) get(key uint64, now time.Time) (value uint32, age time.Duration, found bool) {
	slot := r.slots[key%(1<<slotBits)].Load()
	if slot == 0 || slot>>(timeBits+valueBits) != key>>(timeBits+valueBits) {
		return 0, 0, false
	}
	// A request that began a moment before the latest put may end after it.
	const slack = 60
	seconds := max(int64((uint64(now.Unix())+slack-slot>>valueBits)&timeMask)-slack, 0)
	return uint32(slot & valueMask), time.Duration(seconds) * time.Second, true
}

func (r *recent) put(key uint64, value uint32, now time.Time) {
	slot := key>>(timeBits+valueBits)<<(timeBits+valueBits) | uint64(now.Unix())&timeMask<<valueBits | uint64(value&valueMask)
	// Most hits would write what is there, and contend for its cache line.
	if at := &r.slots[key%(1<<slotBits)]; at.Load() != slot {
		at.Store(slot)
	}
}
