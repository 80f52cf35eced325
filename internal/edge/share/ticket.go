package share

import (
	"crypto/sha256"
	"encoding/base64"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/peeredge/peeredge/internal/edge/ahead"
	"github.com/peeredge/peeredge/internal/edge/cache"
	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/manifest"
	"github.com/peeredge/peeredge/tracker"
)

// A TicketScope is what a ticket covers: one rendition's segments in one folder, as
// one route delivers them.
type TicketScope struct {
	// Request is that of a viewer who was given the ticket, without its credentials.
	Request   cache.Request
	rendition string
	// cameOn is the listed range of the request's file that the ticket came on.
	cameOn manifest.Range
	// personal says that the route tells the origin who that viewer is.
	personal bool
	// Grant has no Swarm if the route is one on which nothing can be shared.
	Grant tracker.Grant
	// issuedAt is when its latest ticket was, in Unix seconds.
	issuedAt atomic.Int64
}

// Ticket admits a viewer who is being given a segment to its swarm. It is empty if there is none to enter.
// Reply is the header that the ticket will go in.
func (s *Sharer) Ticket(v *cache.ViewerRequest, r *cache.Record, reply http.Header) string {
	swarm := s.Swarm
	if swarm == nil || !v.Listed || !r.FitForPeers() || v.HasVersions() {
		return ""
	}
	rendition, cameOn := v.Listing.Rendition, manifest.Range{}
	checksEachRange := v.Ranged && swarm.AuthorizeEach
	// A CDN asks for a whole file, and cuts viewers' ranges out of it.
	holdsAllRanges := !v.Ranged && v.Class == rules.ClassSegment && v.Listing.Range != manifest.Range{} && !swarm.AuthorizeEach
	if !holdsAllRanges && (!v.WholeSegment() || r.Sliced() || checksEachRange) {
		if ranged := RangeRendition(&v.Request); ranged != "" {
			rendition, cameOn = ranged, rules.ListedRange(v.Wanted)
		} else if !v.WholeSegment() || r.Sliced() {
			return ""
		}
	}
	access, plain := s.access(v, r)
	if !plain {
		return ""
	}
	origin, single := httpcache.First(v.Viewer.Header, "Origin"), ""
	if swarm.AuthorizeEach {
		if single = v.Name; cameOn != (manifest.Range{}) {
			single += cachekey.RangeMark + v.Wanted.String()
		}
	}
	scheme, rewritten, _ := strings.Cut(v.Key.Variant[strings.LastIndexByte(v.Key.Variant, '\n'):], " ")
	id := cachekey.Hash(swarm.Edge, v.Space, rendition, v.Folder(), scheme, cachekey.FolderOf(rewritten), origin, r.Selector, single, access)
	c, known := s.Scopes.Get(id)
	if !known || c.Request.Cache != s.cache {
		c = s.newScope(v, id, r, rendition, cachekey.FolderOf(rewritten), access)
		c.cameOn = cameOn
		if c.Grant.Single {
			c.Grant.Scope += segmentMark + segmentTag(single)
		}
		s.addScope(id, c, v.Now)
	}
	if c.Grant.Swarm == "" {
		return ""
	}
	s.keepScope(c, v.Now)
	grant := c.Grant
	if origin != "" && !swarm.LateCORS {
		grant.Page = pageOf(v.Viewer.Header, reply)
	}
	return swarm.Tracker.Ticket(grant)
}

// RangeRendition returns the rendition that lists exactly the wanted range, or ""
// if peers could not share that range.
func RangeRendition(e *cache.Request) string {
	if !e.Cache.Peers || !e.Ranged || !e.Listed || e.Class != rules.ClassSegment {
		return ""
	}
	want, l := rules.ListedRange(e.Wanted), e.Listing
	if l.Range != want {
		// A part, or another rendition's range, may start at the same byte.
		member, _ := e.Cache.Catalog.Member(e.Space, "", e.Name, want, e.Now)
		l = member.Listing
	}
	if l.Range != want || l.Pending || want.Length > e.Cache.SegmentBytes {
		return ""
	}
	return l.Rendition
}

func (s *Sharer) newScope(v *cache.ViewerRequest, id uint64, r *cache.Record, rendition, rewrittenFolder, access string) *TicketScope {
	v.DetachFor(r.Placeholders)
	swarm := s.Swarm
	c := &TicketScope{Request: v.Request, rendition: rendition, personal: slices.ContainsFunc(r.Placeholders, v.KnownIdentity)}
	c.Request.DropCredentials()
	maps.DeleteFunc(c.Request.HTTP.Header, ahead.DescribesRequest)
	c.Request.HasFallback = false
	if ahead.Predictable(&v.Request, r.FetchMode()) && rendition != "" {
		site := swarm.Site(v.Host)
		name := sha256.Sum256([]byte(strings.Join([]string{site, swarm.Route + access, v.Root, v.Folder(), rewrittenFolder, rendition, r.Selector}, "\n")))
		c.Grant = tracker.Grant{
			Site: site, Swarm: base64.RawURLEncoding.EncodeToString(name[:12]),
			Edge: swarm.Edge, Scope: strconv.FormatUint(id, 36), Single: swarm.AuthorizeEach, Remote: s.cdn != nil,
		}
	}
	return c
}

// Swarms returns a scope for each swarm of each rendition.
func (s *Sharer) Swarms() map[uint64]map[string]*TicketScope {
	swarms := map[uint64]map[string]*TicketScope{}
	for _, c := range s.Scopes.Values() {
		if id := cachekey.Hash(c.Request.Space, c.rendition); c.Request.Cache == s.cache && c.Grant.Swarm != "" {
			if swarms[id] == nil {
				swarms[id] = map[string]*TicketScope{}
			}
			swarms[id][c.Grant.Swarm] = c
		}
	}
	return swarms
}

// access returns [Routes.Access] for the segment that r is stored for, and whether its
// file is plainly in its folder. A hit finds both in r.
func (s *Sharer) access(v *cache.ViewerRequest, r *cache.Record) (access string, plain bool) {
	known := r.Access.Load()
	if older := s.Swarm.Tracker.HasOlderEdges(); known == nil || known.Edge != s.cache.Serial || known.Older != older {
		known = &cache.KnownAccess{Edge: s.cache.Serial, Older: older, Plain: cachekey.PlainBelow(v.Name, v.Folder())}
		if v.Client.Routes != nil {
			known.Access = v.Client.Routes.Access(v.Client.RoutedURL(v.Address), older)
		}
		r.Access.Store(known)
	}
	return known.Access, known.Plain
}
