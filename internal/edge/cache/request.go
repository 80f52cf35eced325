package cache

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/edge/origin"
	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/manifest"
	"github.com/peeredge/peeredge/segstore"
)

// Audience is what HintUnshared is about: replies may differ with and without credentials.
func (e *Request) Audience() string {
	if e.HasCredentials() {
		return "+" + e.Name
	}
	return e.Name
}

// HasVersions reports whether the origin has lately given the rendition's viewers different bytes.
func (e *Request) HasVersions() bool {
	return e.Cache.Hints.Has(HintVersions, e.Space, e.Rendition(), e.Now)
}

// Classify decides from the request alone.
func (e *Request) Classify() {
	e.Names = e.Client.Namer.Names(e.Address, cachekey.Merged)
	unlisted := e.unlistedClass()
	if e.ListedAsKey, e.OnlyListed = false, false; unlisted != rules.ClassManifest {
		e.Listing, e.Listed = e.Cache.Catalog.Find(e.Space, e.Name, max(e.Wanted.First, 0), e.Now)
		unlisted = e.HeedListing(unlisted)
	}
	e.Become(unlisted)
}

// Become changes the request's class, and with it the key of a manifest.
func (e *Request) Become(c rules.Class) {
	e.Class, e.Variant = c, nil
	if c != rules.ClassManifest {
		return
	}
	e.Listing, e.Listed = e.Cache.Catalog.FindPlaylist(e.Space, e.Name)
	e.ListedAsKey, e.OnlyListed = false, false
	if n := e.Client.Namer; e.Asked.RawQuery != "" || e.Rewritten.RawQuery != "" || n.MergesPaths() {
		e.Key = n.Names(e.Address, cachekey.Full).Key
	}
}

// unlistedClass is the class that the request has if no manifest lists it.
func (e *Request) unlistedClass() rules.Class {
	byName := rules.ClassByExtension(e.Asked.Path)
	if byName == rules.ClassOther && e.Rewritten.Path != e.Asked.Path {
		byName = rules.ClassByExtension(e.Rewritten.Path)
	}
	switch hints := e.Cache.Hints; {
	case byName == rules.ClassKey, byName == rules.ClassManifest:
		return byName
	case hints.Has(HintManifest, e.Space, e.Name, e.Now):
		return rules.ClassManifest
	case byName == rules.ClassSegment, hints.Has(HintSegment, e.Space, e.Name, e.Now):
		return rules.ClassSegment
	case e.Named:
		return rules.ClassNamed
	}
	return rules.ClassOther
}

// A Request is a request for one thing from the store, and failing that from the
// origin. Once detached, a copy of it may outlive the viewer.
type Request struct {
	origin.Request
	Cache *Client
	// Variant, if set, is a record of this resource that other values selected.
	Variant *Record
	// StrangerDenied says that its fetch without credentials was turned away.
	StrangerDenied bool
}

// MoveTo hands a request that was kept over a reload to the client that is now in use.
func (e *Request) MoveTo(c *Client) {
	if e.Cache != c {
		e.Cache, e.Client, e.Handlers = c, c.Origin, nil // its handlers went with the reload
	}
}

// needsCredentials reports whether a fetch without credentials would be wrong or wasted.
func (e *Request) needsCredentials() bool {
	return e.OriginAuth() || e.HasCredentials() &&
		(e.Credentialed || e.Cache.Hints.Has(HintRefused, e.Space, e.Rendition(), e.Now))
}

// exact reports whether the wanted range is stored by itself, as the origin sent
// it. Slices would not do for a file that grows, or that has no validator.
func (e *Request) exact() bool {
	if !e.Ranged || e.Class == rules.ClassManifest || e.HTTP.Header["If-Range"] != nil {
		return false
	}
	growing := e.Listing.Live && e.Listing.Range != manifest.Range{}
	return growing || e.Cache.Hints.Has(hintUnversioned, e.Space, e.Name, e.Now)
}

// Slot returns the key that the thing is stored under.
func (e *Request) Slot() segstore.Key {
	key := e.Key
	if e.exact() {
		key = cachekey.Extend(key, cachekey.RangeMark, e.Wanted.String())
	}
	if e.Variant != nil {
		key = cachekey.Extend(key, cachekey.VariantMark, e.selector(e.Variant, e.HTTP.Header))
	}
	return key
}

// LookUp returns the stored reply that this request may use, fresh or not, or nil.
// The caller releases its body.
func (e *Request) LookUp() *Entry {
	for {
		key := e.Slot()
		stored := e.Cache.Store.Get(key)
		if stored == nil || e.Accepts(key, stored.Meta) {
			return stored
		}
		stored.Body.Release()
		triedVariant := e.Variant != nil && strings.Contains(key.Variant, cachekey.VariantMark)
		if e.Slot() == key || triedVariant {
			return nil
		}
	}
}

// Recall is LookUp without the bytes. Describe is the store's Peek or Describe.
func (e *Request) Recall(describe func(segstore.Key) (Description, bool)) (known Description, ok bool) {
	for range 2 { // the first variant, and then this request's
		key := e.Slot()
		if known, ok = describe(key); !ok || e.Accepts(key, known.Meta) {
			return known, ok
		}
	}
	return known, false
}

// StillFresh reports whether a stored reply may be served without the origin.
func (e *Request) StillFresh(known Description) bool {
	return e.FreshnessOf(known.Fetched, known.Meta).Fresh()
}

// Accepts reports whether a reply under key is one that this request may use. If
// not, what it shows of the resource may change the slot.
func (e *Request) Accepts(key segstore.Key, r *Record) bool {
	if r == nil || r.PassesForWhole() || e.Misjudged(&r.Stored) || r.SharedWrongly() {
		return false
	}
	if r.Manifest && e.Class != rules.ClassManifest {
		if e.Become(rules.ClassManifest); e.Key != key {
			return false
		}
	}
	if e.selector(r, e.HTTP.Header) != r.Selector {
		if e.Variant == nil {
			e.Variant = r
		}
		e.Credentialed = e.Credentialed || slices.ContainsFunc(r.Vary, func(name string) bool { return e.Client.Safe.HoldsCredential(e.HTTP.Header, name) })
		return false
	}
	switch {
	case r.OriginAuth && !e.OriginAuth():
		return false
	case !r.OK() && e.HasCredentials():
		e.Credentialed = true // it may be the refusal of a viewer without credentials
		return false
	}
	return true
}

// Freshness says how a stored reply stands towards this request.
func (e *Request) Freshness(stored *Entry) rules.Freshness {
	return e.FreshnessOf(stored.Fetched, stored.Meta)
}

// FreshnessOf is [Request.Freshness] without the entry.
func (e *Request) FreshnessOf(fetched time.Time, r *Record) rules.Freshness {
	return r.Freshness(&e.Target, fetched, e.Now, e.Cache.TTL, e.SiteControl)
}

// Begin makes e the request of a viewer, and classifies it.
func (e *Request) Begin(c *Client, r origin.Incoming) {
	e.Cache, e.Client, e.Now, e.HTTP, e.Named = c, c.Origin, time.Now(), r.Request, r.Media
	e.Address = cachekey.Address{Secure: r.TLS != nil, Host: r.Host, Root: r.Root + cachekey.ForwardedSite(r.Request), Asked: r.Asked, Rewritten: r.URL}
	e.Reencodes = cachekey.Reencoded(r.Asked.RawQuery)
	e.Wanted, e.Ranged = httpcache.ParseRange(r.Header["Range"])
	e.Classify()
}

// selector is that of r for a request with this header. Harmless cookies select nothing.
func (e *Request) selector(r *Record, h http.Header) string {
	if h["Cookie"] != nil && slices.Contains(r.Vary, "Cookie") {
		h = h.Clone()
		rules.KeepCookies(h, e.Client.Safe.IsCredential)
	}
	return r.SelectorFor(h, e.Placeholder)
}
