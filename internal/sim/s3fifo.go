package sim

import (
	"time"

	"github.com/peeredge/peeredge/segstore/policy"
)

// s3FIFO is a good general-purpose policy that knows nothing of video. Newcomers
// pass through a small queue, and only those that are asked for again, there or
// soon after, reach the main one.
type s3FIFO struct {
	capacity    int64
	small, main []uint64
	smallBytes  int64
	// droppedBytes counts what has left the small queue unasked. It stands in for
	// a ghost queue as long as the main one.
	droppedBytes int64
	segments     []s3Segment
}

type s3Segment struct {
	size, droppedAt int64
	// hits starts at -1, for the request that brought it.
	hits int8
}

func newS3FIFO(segments int, capacity int64) *s3FIFO {
	return &s3FIFO{capacity: capacity, segments: make([]s3Segment, segments)}
}

func (f *s3FIFO) Access(s policy.Segment, _ int64, _ time.Time) {
	f.segments[s.ID].hits = min(f.segments[s.ID].hits+1, 3)
}

func (f *s3FIFO) Add(s policy.Segment, _ time.Time) {
	if at := f.segments[s.ID].droppedAt; at > 0 && f.droppedBytes-at < f.capacity-f.capacity/10 {
		f.main = append(f.main, s.ID)
	} else {
		f.small, f.smallBytes = append(f.small, s.ID), f.smallBytes+s.Size
	}
	f.segments[s.ID] = s3Segment{size: s.Size, hits: -1}
}

// Remove has nothing left to do after Victim.
func (f *s3FIFO) Remove(uint64) {}

func (f *s3FIFO) Victim(time.Time) (uint64, bool) {
	for {
		fromSmall := f.smallBytes > f.capacity/10 || len(f.main) == 0
		queue := &f.main
		if fromSmall {
			queue = &f.small
		}
		id := (*queue)[0]
		s := &f.segments[id]
		if *queue = (*queue)[1:]; fromSmall {
			f.smallBytes -= s.size
		}
		if s.hits <= 0 {
			if fromSmall {
				f.droppedBytes += s.size
				s.droppedAt = f.droppedBytes
			}
			return id, true
		}
		if s.hits--; fromSmall {
			s.hits = 0
		}
		f.main = append(f.main, id)
	}
}
