package rules

import (
	"net/http"
	"regexp"
	"time"

	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/manifest"
)

// Lifetimes for what the origin gives none.
const (
	onDemandSegmentLifetime  = time.Hour
	OnDemandManifestLifetime = time.Minute
	LeastSegmentLifetime     = time.Minute
	ErrorLifetime            = time.Second
	// graceOnError is how long past its lifetime a reply stands in for an origin that is down.
	graceOnError = time.Hour
)

// momentary is the ceiling of a manifest that only those who waited for it may have.
const momentary = time.Nanosecond

// CeilingOf returns the longest that a live manifest may be kept, or 0 if m is not live.
func CeilingOf(m *manifest.Manifest) time.Duration {
	switch {
	case !m.Live:
		return 0
	case m.Momentary:
		return momentary
	case m.UpdatePeriod > 0:
		return max(min(m.TargetDuration, m.UpdatePeriod)/2, momentary)
	}
	return max(m.TargetDuration/2, momentary)
}

// CeilingFor is CeilingOf for the reply to one request.
func (s *Target) CeilingFor(m *manifest.Manifest, c httpcache.Control) time.Duration {
	// A player that can block catches up by Age, so there the origin may allow longer.
	pollsForParts := !c.Explicit || !m.ServerControl.CanBlockReload
	if m.Live && m.PartTarget > 0 && !IsBlockingReload(s) && pollsForParts {
		return min(CeilingOf(m), max(m.PartTarget/2, momentary))
	}
	return CeilingOf(m)
}

// timeOfDay matches the reply of a UTCTiming server: an ISO 8601 time, or Unix seconds.
var timeOfDay = regexp.MustCompile(`^\s*"?(\d{4}-?\d\d-?\d\dT\d\d:?\d\d[\d:.,Z+-]*|[1-9]\d{9}[\d.]*)"?\s*$`)

// TellsTime reports whether a body is a clock's, whatever its name, type and lifetime.
func TellsTime(opening []byte) bool { return len(opening) < 64 && timeOfDay.Match(opening) }

// ImpliedLifetime is for a reply to which the origin gave none. M is the manifest
// that the reply holds, if it could be read.
func ImpliedLifetime(s *Target, m *manifest.Manifest, h http.Header, now time.Time) time.Duration {
	switch {
	case s.Class == ClassManifest && m == nil:
		return 0 // it may be live
	case s.Class == ClassManifest && m.Live:
		return s.CeilingFor(m, httpcache.Control{})
	case s.Class == ClassManifest:
		return OnDemandManifestLifetime
	case s.Listing.Outside: // its manifest has no say there
	case s.Listed && s.Listing.Live:
		return max(2*s.Listing.Window, LeastSegmentLifetime)
	case s.Listed:
		return onDemandSegmentLifetime
	}
	// A tenth of the time for which it has not changed (RFC 9111, 4.2.2).
	var lifetime time.Duration
	if modified, ok := httpcache.ParseDate(h["Last-Modified"]); ok {
		lifetime = min(max(now.Sub(modified)/10, 0), onDemandSegmentLifetime)
	}
	if s.Class == ClassNamed && isText(httpcache.MediaType(h)) {
		return lifetime
	}
	return max(lifetime, LeastSegmentLifetime)
}

// Freshness is how a stored reply stands towards one request.
type Freshness struct {
	Age, Lifetime time.Duration
	// Early says that it was fetched before a manifest listed it, and may be half
	// written, or before a sign that its name now means other bytes.
	Early bool
}

// Freshness says how r, fetched then, stands towards a request for s. Ttl is the operator's,
// and site the Cache-Control that earlier handlers put on the response.
func (r *Stored) Freshness(s *Target, fetched, now time.Time, ttl time.Duration, site []string) Freshness {
	f := Freshness{Age: max(now.Sub(r.Born), 0), Lifetime: r.Lifetime}
	beforeListing := !r.Announced && fetched.Before(s.Listing.ListedAt) && s.Class == ClassSegment
	f.Early = beforeListing || s.Listing.Trust.Doubts(fetched, r.Edition)
	switch {
	case r.Manifest || !r.OK():
	case ttl > 0:
		f.Lifetime = ttl + max(fetched.Sub(r.Born), 0) // the origin's Age does not count against it
	case !r.Explicit && s.Listed && !s.Listing.Live && !s.Listing.Outside:
		f.Lifetime = onDemandSegmentLifetime
	}
	// What was fetched after a manifest could not know the site's word on segments.
	if site != nil && !r.Explicit && !r.Manifest && ttl == 0 {
		if c := httpcache.ParseControl(site); c.NoCache {
			f.Lifetime = 0
		} else if c.Explicit {
			f.Lifetime = c.Lifetime
		}
	}
	if least := LeastLiveLifetime(s, r); ttl == 0 && least > 0 {
		f.Lifetime = max(f.Lifetime, least+max(fetched.Sub(r.Born), 0))
	}
	return f
}

// LeastLiveLifetime is for how long a live segment that anybody may have is used between
// checks with the origin, even under no-cache. Origins say that because a later broadcast
// reuses the name, which the manifest shows. It is 0 for any other reply.
func LeastLiveLifetime(s *Target, r *Stored) time.Duration {
	const shortest, longest = time.Second, 30 * time.Second
	l := &s.Listing
	liveSegment := s.Listed && l.Live && s.Class == ClassSegment && !l.Outside && !l.Pending && !s.unproven(r.Header)
	if !liveSegment || !r.OK() || r.Credentialed || r.OriginAuth {
		return 0
	}
	// A segment that is fetched one duration ahead must still be fresh for its viewer.
	return min(max(l.Duration+l.Duration/8, shortest), longest)
}

// Fresh reports whether the reply may be served without the origin.
func (f Freshness) Fresh() bool { return !f.Early && f.Age < f.Lifetime }

// ServableWhileRevalidating reports whether a stale reply may be served at once.
func (f Freshness) ServableWhileRevalidating(r *Stored) bool {
	return !f.Early && !r.Strict && r.Ceiling == 0 && r.OK() && f.Age < f.Lifetime+r.WhileRevalidating
}

// ServableOnError reports whether a stale reply may stand in for a failed fetch.
// Without stale-if-error it may if the origin is unreachable (RFC 9111, 4.2.4)
// or never limited its lifetime. A live manifest never may.
func (f Freshness) ServableOnError(r *Stored, unreachable bool) bool {
	grace := r.OnError
	lenient := unreachable || !r.Explicit
	if grace == 0 && f.Lifetime > 0 && lenient {
		grace = graceOnError
	}
	return !f.Early && !r.Strict && r.Ceiling == 0 && r.OK() && f.Age < f.Lifetime+grace
}

// DateAt returns the Date that the origin would give at now.
func (r *Stored) DateAt(now time.Time) string {
	if date, ok := httpcache.ParseDate(r.Header["Date"]); ok && r.Born.Sub(date).Abs() > 2*time.Second {
		now = date.Add(now.Sub(r.Born)) // players keep the origin's time, even if it is wrong
	}
	return now.UTC().Format(http.TimeFormat)
}

// SettleLifetime replaces the origin's lifetime with the one that the edge keeps to. M is
// the manifest that the reply holds, if any. Unconfirmed says that it has yet to be seen twice.
func (r *Stored) SettleLifetime(s *Target, found Facts, m *manifest.Manifest, received time.Time, unconfirmed bool) {
	c := found.Control
	switch {
	case c.NoCache:
		r.Lifetime = 0
	case !c.Explicit:
		r.Lifetime = ImpliedLifetime(s, m, found.Header, received)
		if r.Ceiling == 0 {
			r.Lifetime += received.Sub(r.Born)
		}
	}
	switch {
	case found.Status >= http.StatusBadRequest, r.Manifest && r.OK() && m == nil:
		r.Lifetime = min(r.Lifetime, ErrorLifetime)
	case r.Ceiling > 0:
		r.Lifetime = min(r.Lifetime, r.Ceiling)
	}
	if unconfirmed && r.Lifetime > 0 {
		r.Lifetime, r.OnError = 0, max(r.OnError, graceOnError)
	}
}

// resumable is for how long a stream that has ended is expected to start again.
const resumable = 10 * time.Minute

// EndedCeiling is the ceiling of a manifest that was lately live, and otherwise 0.
// It grows until it meets the lifetime of an on-demand manifest. Ended is when it was last seen live.
func EndedCeiling(m *manifest.Manifest, ended time.Time, h http.Header, received time.Time) time.Duration {
	wasLive := m.Event || m.Format == manifest.HLS && !m.Multivariant && m.Renditions[0].Sequence > 1
	if ended.IsZero() && wasLive {
		ended, _ = httpcache.ParseDate(h["Last-Modified"])
	}
	since := received.Sub(ended)
	if since >= resumable {
		return 0
	}
	return max(m.TargetDuration/2, since/(resumable/OnDemandManifestLifetime), momentary)
}
