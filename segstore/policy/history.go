package policy

import "time"

const (
	historyGeneration = 32 << 10
	historyLifetime   = 24 * time.Hour
)

// history keeps the access records of segments that are not held, so that one
// that returns is not taken for new. It forgets a generation at a time, which
// bounds it without a list per record.
type history struct {
	young, old map[uint64]accesses
}

func (h *history) put(id uint64, a accesses) {
	if h.young == nil || len(h.young) >= historyGeneration {
		h.young, h.old = map[uint64]accesses{}, h.young
	}
	h.young[id] = a
}

// take removes a record and returns it, or an empty one.
func (h *history) take(id uint64, now int64) accesses {
	a, ok := h.young[id]
	if !ok {
		a = h.old[id]
	}
	delete(h.young, id)
	delete(h.old, id)
	if now-a.last > int64(historyLifetime) {
		return accesses{}
	}
	return a
}
