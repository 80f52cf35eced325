package tracker

import (
	"slices"
	"time"

	"github.com/peeredge/peeredge/internal/cause"
	"github.com/peeredge/peeredge/internal/wire"
)

const (
	// startsFor is how long a new member fills its buffer and opens its links.
	startsFor = 5 * time.Second
	// servedWithinSeconds of its want, a viewer reports what peers gave it.
	servedWithinSeconds = 5
)

// A fetchReason is why a viewer may go to the edge for a segment. Each description has one
// at most, so a viewer can claim no more than the segments that it was told of.
type fetchReason struct {
	cause cause.Cause
	// pending says that peers may still deliver, so the bytes have not been counted.
	pending bool
	// since is when the viewer wanted the segment, in Unix seconds that wrap around.
	since uint16
}

// noteWanted works out why the viewer would not get from peers what it has just been
// answered about. It precedes [distributor.want], and needs registry.mu.
func (lk *lookups) noteWanted(q *query, d *description, found *wire.Found, now time.Time) {
	m, p := d.membership, d.membership.peer
	m.countEarlierReasons(now)
	// The edge knows a seed's requests.
	if p.seed || d.reason.cause != cause.None || slices.Contains(p.published, publication{m, d.segment}) {
		return
	}
	sources := slices.Concat(found.Holders, found.Relays)
	d.reason = fetchReason{pending: true, since: uint16(now.Unix())}
	switch linked := slices.ContainsFunc(sources, p.linkedTo); {
	case d.distribution().relay(p.id).firstFetcher():
		d.reason.cause = cause.FirstCopy
	case len(sources) == 0:
		d.reason.cause = lk.whyNoSource(q, d, now)
	case now.Sub(m.since) < startsFor:
		d.reason.cause = cause.StartUp
	case !linked:
		d.reason.cause = cause.Unreachable
	case q.Urgent:
		d.reason.cause = cause.Urgent
	default:
		d.reason.cause = cause.Slow
	}
	if q.Urgent || len(sources) == 0 || d.reason.cause == cause.Unreachable {
		d.countReason()
	}
}

func (p *peer) linkedTo(id string) bool { return p.links[id] != nil && p.links[id].open }

func (lk *lookups) whyNoSource(q *query, d *description, now time.Time) cause.Cause {
	m := d.membership
	remote := len(q.remoteHolders)+len(q.remoteRelays) > 0
	held := remote || len(lk.index.FindHere(m.swarm.Holders(d.segment), m.partnerIDs(), 1)) > 0 || len(d.distribution().before(d, 1, now)) > 0
	switch {
	case held && !m.mayMeet():
		return cause.MinViewers
	case held:
		return cause.Unreachable
	case m.swarm.hasReceiverBesides(m):
		return cause.NoUploader
	case lk.groups[m.swarm.ungrouped] > 1:
		return cause.Scope
	case len(m.swarm.here) == 1 && len(m.partners) == 0:
		return cause.Alone
	}
	return cause.FirstCopy
}

// hasReceiverBesides reports whether a few of the other members, if there are any, all only receive.
func (s *swarm) hasReceiverBesides(m *membership) bool {
	const sample = 8
	uploads := func(other *membership) bool { return other != m && other.peer.uploads() }
	return len(s.here) > 1 && !slices.ContainsFunc(s.here[:min(len(s.here), sample)], uploads)
}

// noteAppointed is for a segment that its viewer has fetched from the edge for a relay tree.
func (d *description) noteAppointed() {
	if d.reason.cause == cause.None {
		d.reason = fetchReason{cause: cause.FirstCopy, pending: true}
		d.countReason()
	}
}

// countReason claims the bytes that peers have not given the viewer. It needs registry.mu.
func (d *description) countReason() {
	if d.reason.pending {
		d.membership.peer.account.ClaimReason(d.membership.stream, d.reason.cause, d.unreported)
		d.reason.pending = false
	}
}

// countEarlierReasons is for a new want. A player asks for a rendition's segments one after the
// other, so peers have delivered what they will of those before. It needs registry.mu.
func (m *membership) countEarlierReasons(now time.Time) {
	for i := range m.peer.described {
		if d := &m.peer.described[i]; d.membership == m && d.reason.since != uint16(now.Unix()) {
			d.countReason()
		}
	}
}

// countReasons counts the wants on which p has had time to report, or all. It needs registry.mu.
func (p *peer) countReasons(now time.Time, all bool) {
	for i := range p.described {
		if d := &p.described[i]; all || uint16(now.Unix())-d.reason.since > servedWithinSeconds {
			d.countReason()
		}
	}
}
