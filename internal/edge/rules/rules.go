// Package rules answers whether a reply may be shared, and for how long: what is
// media, what is a credential, what is refused and why, and when a copy is fresh.
// A new rule of cacheability goes into [Facts.Refusal], one of time into lifetime.go,
// and one of size or range into [Shape.Form].
//
// Its functions are pure. It must not know the store, the origin or the tracker.
package rules

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/manifest"
)

// A Refusal says why a reply is not shared. It goes into Cache-Status.
type Refusal string

// The refusals.
const (
	RefusePrivate     Refusal = "private"
	RefuseNoStore     Refusal = "no-store"
	RefuseStatus      Refusal = "status"
	RefuseCookie      Refusal = "set-cookie"
	RefuseCredentials Refusal = "credentials"
	RefusePerRequest  Refusal = "per-request"
	RefuseVary        Refusal = "vary"
	RefuseKey         Refusal = "key"
	RefuseNotMedia    Refusal = "not-media"
	RefuseTooLarge    Refusal = "too-large"
	RefuseNoRoom      Refusal = "no-room"
	RefuseRange       Refusal = "range"
	RefuseUnversioned Refusal = "no-validator"
	RefuseBroken      Refusal = "broken"
	RefuseClock       Refusal = "clock"
)

// KeyBytes is the size of an AES-128 key. No segment is as small.
const KeyBytes = 16

// Facts are all that decides whether a reply is shared.
type Facts struct {
	Class   Class
	Named   bool
	Path    string
	Status  int
	Header  http.Header
	Control httpcache.Control
	// Opening is the start of the body, if the reply holds it.
	Opening []byte
	// Size is that of the whole resource, or -1.
	Size int64
	// Silent says that the next handler wrote nothing, and Prefetched that no viewer asked.
	Silent, Prefetched bool
	// CodedForViewer says that the body is in a coding that its viewer chose.
	CodedForViewer bool
	// Unreadable says that the reply was taken for a manifest, and could not be read as one.
	Unreadable bool
	// Credentialed says that the fetch carried credentials.
	Credentialed bool
	// ForViewerWithCredentials says that it carried none, though its viewer has some.
	ForViewerWithCredentials bool
	// StrangersHaveCopy says that what the origin gave a stranger is stored under the same key.
	StrangersHaveCopy bool
	// OriginAuth and TTL say that the operator has set those options.
	OriginAuth, TTL bool
}

// Refusal keeps what is private from being shared.
func (f Facts) Refusal() Refusal {
	c, t, segment := f.Control, httpcache.MediaType(f.Header), f.Class != ClassManifest
	ok := httpcache.HasContent(f.Status)
	unstorable := !c.Explicit || !httpcache.StorableStatus(f.Status, c.MustUnderstand)
	mayBeKey := f.Class != ClassManifest && (f.Class != ClassNamed || !isText(t))
	noConsent := !ok || !f.OriginAuth && !f.public()
	switch {
	case f.Silent:
		return RefuseStatus
	case f.CodedForViewer:
		return RefuseVary
	case f.Prefetched && f.RevealsManifest():
		return RefuseNotMedia // it came through the route of the manifest that lists it
	case f.Unreadable && f.Status == http.StatusPartialContent:
		return RefuseRange
	case f.Unreadable && IsDocument(t):
		return RefuseNotMedia
	case TellsTime(f.Opening):
		return RefuseClock
	case c.Private:
		return RefusePrivate
	case c.NoStore:
		return RefuseNoStore
	case !ok && unstorable:
		return RefuseStatus
	case f.Header["Set-Cookie"] != nil && !f.sharedWithoutCookie():
		return RefuseCookie
	case slices.Contains(httpcache.HeaderNames(f.Header["Vary"]), "*"):
		return RefuseVary
	case ok && f.Size == KeyBytes && mayBeKey:
		return RefuseKey
	case t == "text/event-stream":
		return RefuseNotMedia
	case ok && segment && !f.Named && f.isPageOrSource():
		return RefuseNotMedia
	case f.Credentialed && noConsent:
		return RefuseCredentials
	case f.ForViewerWithCredentials && f.madePerRequest():
		return RefuseNotMedia
	case f.Credentialed && !f.OriginAuth && f.StrangersHaveCopy:
		return RefuseCredentials // the stranger's copy may be a teaser, and this must not take its place
	}
	return ""
}

// RevealsManifest reports whether what was asked for as a segment or a file is a manifest.
func (f Facts) RevealsManifest() bool {
	if f.Class == ClassManifest || f.Status != http.StatusOK {
		return false
	}
	return manifest.Sniff(f.Opening) || ClassByType(httpcache.MediaType(f.Header)) == ClassManifest
}

// public reports whether the origin lets everybody have a reply. With no time at
// all it means to check each viewer, unless ttl says otherwise.
func (f Facts) public() bool {
	c := f.Control
	saysNoTime := !c.Lasts() && (c.Explicit || c.NoCache)
	overridden := f.TTL && f.Class != ClassManifest
	return c.Public && (!saysNoTime || overridden)
}

// sharedWithoutCookie reports whether a reply that sets a cookie may be stored without
// it. A manifest or a page may be of no use without its session.
func (f Facts) sharedWithoutCookie() bool {
	publicFile := f.Class == ClassNamed && f.Control.Public
	needsNoSession := f.Class == ClassSegment || publicFile
	return httpcache.HasContent(f.Status) && needsNoSession
}

// madePerRequest reports whether the operator's matcher has caught a page that may
// be another one for a viewer with credentials.
func (f Facts) madePerRequest() bool {
	undated := f.Control.Lifetime == 0 && f.Header["Last-Modified"] == nil
	changing := f.Control.NoCache || undated
	return f.Class == ClassNamed && isText(httpcache.MediaType(f.Header)) && changing
}

func isText(t string) bool {
	otherThanSubtitles := strings.HasPrefix(t, "text/") && t != "text/vtt"
	return IsDocument(t) || otherThanSubtitles
}

// RefusalOfAdopted judges a reply that the edge did not fetch itself. Personalised says that
// earlier handlers may have given its viewer other placeholders than the next.
func RefusalOfAdopted(personalised bool) Refusal {
	if personalised {
		return RefuseCredentials
	}
	return ""
}

// ErrorRefusal judges an error that [Facts.Refusal] lets pass. It is not stored if no viewer asked,
// if it would displace a good reply, or if it may quote a token that its key leaves out.
func (f Facts) ErrorRefusal(hasStale, mergesTokens bool) Refusal {
	displaces := f.Status >= http.StatusInternalServerError && hasStale
	quotes := f.Class != ClassManifest && mergesTokens
	if f.Prefetched || displaces || quotes {
		return RefuseStatus
	}
	return ""
}

// MayReplay reports whether an error that is not stored may answer all who waited for it.
func (f Facts) MayReplay(placeholders []string) bool {
	passing := f.Status >= http.StatusInternalServerError || f.Status == http.StatusNotFound
	personal := f.Credentialed || f.Control.ForbidsSharing() || f.Header["Set-Cookie"] != nil || f.Header["Vary"] != nil || len(placeholders) > 0
	return passing && !personal
}

// EffectiveControl is the origin's, unless the site's own Cache-Control forbids sharing
// or speaks where the origin is silent.
func EffectiveControl(h http.Header, received time.Time, site []string) httpcache.Control {
	c, ours := httpcache.ReadControl(h, received), httpcache.ParseControl(site)
	originSilent := !c.Explicit && !c.NoCache && !c.ForbidsSharing()
	fillsIn := originSilent && site != nil
	if !ours.ForbidsSharing() && !fillsIn {
		return c
	}
	ours.Public, ours.NoTransform = ours.Public || c.Public, ours.NoTransform || c.NoTransform
	return ours
}

// SiteForbidsSharing judges the Cache-Control that earlier handlers put on a response.
func SiteForbidsSharing(site []string) bool {
	return site != nil && httpcache.ParseControl(site).ForbidsSharing()
}

func (f Facts) isPageOrSource() bool {
	t := httpcache.MediaType(f.Header)
	return IsDocument(t) || isSource(f.Path, t, f.Opening)
}
