package report

import (
	"cmp"
	"net/http"
	"strings"
	"time"

	"github.com/peeredge/peeredge/internal/cause"
	"github.com/peeredge/peeredge/internal/edge/cache"
	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/edge/origin"
	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/edge/share"
	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/stats"
	"github.com/peeredge/peeredge/internal/wire"
)

// heldFor is about how long a browser holds a segment that it has played.
const heldFor = 3 * time.Minute

// ExplainStored says under which cause a reply from the store is counted. It returns what
// keeps that media from being shared, if anything.
func (r *Reporter) ExplainStored(v *cache.ViewerRequest, m *origin.Meter, e *cache.Entry, refusal rules.Refusal) cause.Cause {
	if !m.Media {
		return cause.None
	}
	facts := r.factsOf(v, refusal)
	facts.Varies = !e.Meta.FitForPeers() || v.HasVersions()
	facts.Lifetime = v.Freshness(e).Lifetime
	facts.Oversized = e.Meta.Sliced() && v.WholeSegment() && share.RangeRendition(&v.Request) == ""
	return r.explain(v, m, facts.Obstacle(), cache.SizeOf(e))
}

// ExplainRelayed is ExplainStored for a reply that goes to one viewer alone.
func (r *Reporter) ExplainRelayed(v *cache.ViewerRequest, m *origin.Meter, f *cache.Fill) cause.Cause {
	if !m.Media {
		return cause.None
	}
	refusal := cmp.Or(f.Refusal, rules.RefuseStatus)
	if rules.SiteForbidsSharing(v.SiteControl) {
		refusal = rules.RefusePrivate
	}
	facts := r.factsOf(v, refusal)
	size := httpcache.FileSize(f.Reply.Header, httpcache.ContentLength(f.Reply.Header))
	return r.explain(v, m, facts.Obstacle(), size)
}

func (r *Reporter) factsOf(v *cache.ViewerRequest, refusal rules.Refusal) rules.Sharing {
	return rules.Sharing{
		PeersOff: r.sharer.Swarm == nil, Listed: v.Listed, Path: v.Asked.Path,
		Refusal: refusal, Credentials: refusal != "" && v.HasCredentials(),
	}
}

func (r *Reporter) explain(v *cache.ViewerRequest, m *origin.Meter, obstacle cause.Cause, size int64) cause.Cause {
	if v.Viewer.Method != http.MethodGet {
		return obstacle
	}
	stream := streamID(&v.Request, m.Stream)
	segment, viewer := segmentID(v, stream, size), visitorID(v.Viewer.Request)
	repeat, renamed := r.noteSent(v, stream, segment)
	if renamed && obstacle == cause.None {
		obstacle = cause.Token
	}
	switch {
	case httpcache.First(v.Viewer.Header, wire.PurposeHeader) == wire.SeedPurpose:
		m.Tally, m.Unplayed = cause.Seed.Tally(), true
	case obstacle == cause.None:
		m.Tally = r.visitors.tally(v.Viewer.Header, viewer, stream, v.Now)
		// The tracker tells those who reach it apart, however alike they look.
		twoTabs := r.visitors.noteTurn(viewer^stream, repeat, v.Now)
		hasCompany := r.visitors.noteCopy(segment, viewer, v.Now) || twoTabs || m.Tally == cause.Unknown.Tally()
		m.Repeat = repeat && hasCompany && m.Tally != cause.Opening
	case repeat:
		m.Tally = obstacle.Tally()
	default:
		m.Tally = cause.FirstUnshared
	}
	return obstacle
}

// streamID goes by the name where there is one, because that has lost the tokens that were found.
func streamID(req *cache.Request, stream *stats.Stream) uint64 {
	return cachekey.Hash(req.Space, cmp.Or(stream.Name(), req.StreamPath()))
}

// segmentID goes by a segment's place and size, since names may hold tokens.
func segmentID(v *cache.ViewerRequest, stream uint64, size int64) uint64 {
	const mix = 0x9e3779b97f4a7c15
	id := stream
	if !v.Listed {
		path, _, _ := strings.Cut(v.Name, "?")
		id ^= cachekey.Hash(path)
	}
	for _, n := range [...]int64{v.Listing.Index, size, max(v.Wanted.First, 0)} {
		id = (id ^ id>>32 ^ uint64(n)) * mix
	}
	return id ^ id>>32
}

// noteSent reports whether the edge has lately sent this segment, and whether that was under another name.
func (r *Reporter) noteSent(v *cache.ViewerRequest, stream, id uint64) (repeat, renamed bool) {
	const nameBits = valueBits / 2
	path, query, _ := strings.Cut(v.Name, "?")
	name := uint32(cachekey.Hash(path)>>(64-nameBits)<<nameBits | cachekey.Hash(query)>>(64-nameBits))
	before, age, found := r.sent.get(id, v.Now)
	r.sent.put(id, name, v.Now)
	if !found || age >= heldFor {
		return false, false
	}
	// Two languages may have segments of one size, so another path counts only once digests have shown a token.
	if before>>nameBits != name>>nameBits {
		_, age, split := r.splitStreams.get(stream, v.Now)
		split = split && age < visitLength
		return split, split
	}
	return true, before != name
}

// NoticeSocket looks at a request for the tracker's socket. One that is no handshake comes from a
// script whose socket failed, or through a proxy that drops handshakes. Consent and rollout say
// that the site has those options.
func (r *Reporter) NoticeSocket(req *http.Request, consent, rollout bool) {
	obstacle := cause.Unknown
	switch {
	case req.Header["Upgrade"] == nil:
		obstacle = cause.BlockedSocket
	case consent:
		obstacle = cause.NoConsent
	case rollout:
		obstacle = cause.Control
	}
	r.visitors.note(req, obstacle)
}
