package tracker

import (
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"slices"
	"time"

	"github.com/peeredge/peeredge/internal/wire"
	"github.com/peeredge/peeredge/tracker/internal/bounded"
	"github.com/peeredge/peeredge/tracker/internal/credit"
	"github.com/peeredge/peeredge/tracker/internal/ticket"
)

const prefixLength = 10 * time.Second

// described is a Segment with its form on the wire.
type described struct {
	Segment
	text wire.Description
}

func describeIn(swarm string, s Segment) *described {
	digests := s.joinedDigests()
	text := wire.Description{
		Swarm: swarm, Segment: wire.SegmentID(s.Size, digests), Size: s.Size, ContentType: s.ContentType, Digests: digests,
		File: s.File, Offset: s.Offset, Total: s.Total, DurationMs: s.Duration.Milliseconds(),
		Prefix: !s.Live && s.Start < prefixLength,
	}
	// An init segment is asked for as long as the stream runs.
	if s.Live && s.Duration > 0 {
		text.KeepMs = max(1, cmp.Or(s.Window, 3*s.Duration).Milliseconds())
	}
	return &described{s, text}
}

func (s Segment) joinedDigests() []byte {
	digests := make([]byte, 0, len(s.Digests)*sha256.Size)
	for i := range s.Digests {
		digests = append(digests, s.Digests[i][:]...)
	}
	return digests
}

// checkable reports whether every byte has a digest to be checked against.
func (s Segment) checkable() bool {
	return s.Size > 0 && int64(len(s.Digests)) == (s.Size+wire.BlockBytes-1)/wire.BlockBytes
}

// messageBytes bounds the length of any message that describes s.
func (s *described) messageBytes() int64 {
	const fixed, perEscape = 1024, len(`\u0000`)
	names := len(s.text.Swarm) + len(s.ContentType) + len(s.File)
	return int64(fixed + base64.StdEncoding.EncodedLen(len(s.text.Digests)) + perEscape*names)
}

// description records that a peer was told of a segment, which entitles it to
// publish the segment and, once it has looked it up, to report on it.
type description struct {
	membership *membership
	segment    string
	// asked is nil before a lookup, and again once all bytes are reported.
	asked *asked
	// unreported is how many more bytes the peer may report as served.
	unreported int64
	// rank is its place among the segment's relays, kept past the relay's time.
	rank uint64
	// wanted says that its want is in the access record.
	wanted bool
	// spare is not 0 if it fetched the segment from the edge for others, and counts the pings since.
	spare uint8
	credit.Entry
	reason fetchReason
}

func (d *description) lookedUp() bool { return d.asked != nil || d.unreported <= 0 }

// asked is a segment as a Source knows it.
type asked struct {
	ticket *ticket.Ticket
	uri    string
	offset int64
}

// remember makes a segment the newest of those described to m's peer. Asking
// again does not renew the bytes that may be reported. The result is good until
// the list next changes. It needs registry.mu.
func (ds *distributor) remember(m *membership, r *record) *description {
	p, d := m.peer, description{membership: m, segment: r.id, unreported: r.Size}
	if i := p.findDescription(m, r.id); i >= 0 {
		d = p.described[i]
		p.described = slices.Delete(p.described, i, i+1)
	} else if len(p.described) == maxDescribed {
		ds.stopRelaying(&p.described[0], gaveUp)
		p.described[0].countReason()
	}
	p.described = bounded.Append(p.described, d, maxDescribed)
	return &p.described[len(p.described)-1]
}

func (p *peer) findDescription(m *membership, segment string) int {
	for i := len(p.described) - 1; i >= 0; i-- {
		if d := &p.described[i]; d.membership == m && d.segment == segment {
			return i
		}
	}
	return -1
}

// description returns nil for a segment that p has not been told of lately.
func (p *peer) description(m *membership, segment string) *description {
	if i := p.findDescription(m, segment); i >= 0 {
		return &p.described[i]
	}
	return nil
}
