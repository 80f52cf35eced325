package swarm

import (
	"cmp"
	"slices"

	"github.com/peeredge/peeredge/internal/wire"
)

// A source is a partner that can send some of a segment in time. Its uplink sends
// one transfer after another, so it never carries more than its rate.
type source struct {
	*member
	// free is when its uplink can begin, and ready when the last block can have passed
	// through it.
	free, ready float64
	// bytes is how many it can send in time.
	bytes float64
	// alone is when it would have sent the whole segment.
	alone float64
}

// findSources fills r.sources, and returns the whole blocks that they offer by the
// deadline, and whether any partner holds the segment at all.
func (r *run) findSources(m *member, i int, deadline float64) (offered int64, held bool) {
	r.sources = r.sources[:0]
	for _, p := range m.partners {
		if !p.failed && p.holds(i) && p.uplink > 0 {
			held = true
			r.addSource(p, i, deadline)
		}
	}
	return r.offered(m.title), held
}

func (r *run) addSource(p partner, i int, deadline float64) {
	s := source{member: p.member, free: max(p.busyUntil, max(r.now, p.settles)+roundTrip)}
	s.ready = p.replica(i).whole + roundTrip/2 + float64(min(wire.BlockBytes, p.title.bytes))/p.uplink
	until := min(deadline, p.leaves)
	if s.free >= until || s.ready > until || p.running(r.now) >= r.Uploads {
		return
	}
	s.bytes, s.alone = (until-s.free)*p.uplink, max(s.free+float64(p.title.bytes)/p.uplink, s.ready)
	r.sources = append(r.sources, s)
}

func (r *run) offered(t *title) int64 {
	sum := 0.0
	for _, s := range r.sources {
		sum += s.bytes
	}
	if sum >= float64(t.bytes) {
		return t.bytes
	}
	return int64(sum) / wire.BlockBytes * wire.BlockBytes
}

// running counts v's uploads.
func (v *viewer) running(now float64) int {
	v.uploads = slices.DeleteFunc(v.uploads, func(end float64) bool { return end <= now })
	return len(v.uploads)
}

// finish takes what r.sources offer, and the rest from the edge. It reports whether
// there was a rest.
func (r *run) finish(m *member, i int, offered int64) bool {
	done := r.now + roundTrip
	if offered > 0 {
		done = r.pull(i, offered)
	}
	if offered < m.title.bytes {
		r.fromEdge(m, i, done, m.title.bytes-offered, &r.counts.Slow)
		return true
	}
	r.keep(m, i, max(done, r.now+m.title.edgeSeconds()))
	return false
}

// pull books bytes on the quickest source if that is enough, or else on the fewest
// that are. It returns when the last byte arrives.
func (r *run) pull(i int, bytes int64) (done float64) {
	quickest := -1
	for n, s := range r.sources {
		if s.bytes >= float64(bytes) && (quickest < 0 || s.alone < r.sources[quickest].alone) {
			quickest = n
		}
	}
	chosen := r.sources
	if quickest >= 0 {
		chosen = chosen[quickest : quickest+1]
	} else {
		slices.SortFunc(chosen, func(a, b source) int { return cmp.Compare(b.bytes, a.bytes) })
	}
	sum, n := 0.0, 0
	for ; n < len(chosen) && sum < float64(bytes); n++ {
		sum += chosen[n].bytes
	}
	for _, s := range chosen[:n] {
		sending := s.bytes * float64(bytes) / sum / s.uplink
		end := max(s.free+sending, s.ready)
		// Its uplink serves others while this transfer waits for a link or for blocks.
		s.busyUntil = max(s.busyUntil, r.now) + sending
		s.uploads, s.measured, s.replica(i).used = append(s.uploads, end), true, r.now
		done = max(done, end)
	}
	r.counts.Uploaded += bytes
	r.counts.Control += r.sizes.block * ((bytes + wire.BlockBytes - 1) / wire.BlockBytes)
	r.count(r.sizes.publish, 1) // as long as the report of what peers served
	return done
}

// fromEdge completes m's copy with bytes from the edge, and adds them to a count.
func (r *run) fromEdge(m *member, i int, asked float64, bytes int64, count *int64) {
	*count += bytes
	r.counts.Origin += r.fill(m.title, i)
	r.keep(m, i, asked+roundTrip+float64(bytes)/downlink)
}

func (r *run) keep(m *member, i int, whole float64) {
	r.hold(m, i, whole)
	if m.uplink > 0 {
		r.count(r.sizes.publish, 1)
		r.counts.Control += r.sizes.have * int64(len(m.partners))
	}
}

// withdraw counts the notices of dropped segments.
func (r *run) withdraw(m *member, segments int) {
	if m.uplink > 0 {
		r.count(r.sizes.publish, segments)
		r.counts.Control += r.sizes.have * int64(segments*len(m.partners))
	}
}
