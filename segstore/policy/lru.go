package policy

import (
	"math"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// lru gives up the segment that has gone longest without a request.
type lru struct {
	order *simplelru.LRU[uint64, struct{}]
}

func newLRU() *lru {
	// The tier bounds the count, and a positive size cannot be refused.
	order, _ := simplelru.NewLRU[uint64, struct{}](math.MaxInt, nil)
	return &lru{order: order}
}

func (l *lru) Access(s Segment, _ int64, _ time.Time) { l.order.Get(s.ID) }
func (l *lru) Add(s Segment, _ time.Time)             { l.order.Add(s.ID, struct{}{}) }
func (l *lru) Remove(id uint64)                       { l.order.Remove(id) }
func (*lru) sealed()                                  {}

func (l *lru) Victim(time.Time) (uint64, bool) {
	id, _, ok := l.order.GetOldest()
	return id, ok
}
