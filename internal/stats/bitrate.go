package stats

import "time"

// NoteSegment takes the size and play time of one of the stream's segments, as the edge knows them.
func (st *Stream) NoteSegment(bytes int64, plays time.Duration, live bool) {
	if st == nil {
		return
	}
	// A title's last few frames have a rate that says nothing of the rest. A live stream's parts do.
	if !live || plays <= 0 {
		plays = max(plays, time.Second)
	}
	rate := int64(float64(bytes) / plays.Seconds())
	for top := st.topRate.Load(); rate > top && !st.topRate.CompareAndSwap(top, rate); {
		top = st.topRate.Load()
	}
}

// TopRate is the bytes a second of the best segment that was noted, or 0.
func (st *Stream) TopRate() int64 {
	if st == nil {
		return 0
	}
	return st.topRate.Load()
}
