package cache

import (
	"bufio"
	"bytes"
	"cmp"
	"io"
	"net/http"

	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/manifest"
)

const maxFailureBytes = 64 << 10

// admit sets the fill's entry or its refusal. It returns the work of receiving
// the body, if any is left.
func (f *Fill) admit() (receive func()) {
	r := f.Reply
	if r.Status == http.StatusNotModified && f.stale != nil {
		return f.renew()
	}
	if r.Bodiless {
		return nil
	}
	found, m := f.examine()
	if f.Refusal == "" {
		found.ForViewerWithCredentials = !r.Credentialed && f.HasCredentials()
		found.StrangersHaveCopy = found.Credentialed && f.strangersHaveCopy()
		f.Refusal = found.Refusal()
		f.checkRepeats(found, m)
	}
	if f.Refusal != rules.RefuseNotMedia {
		r.CountAs(f.Meter(r.Status))
	}
	f.remember()
	if f.Refusal == "" && !r.OK() {
		f.Refusal = found.ErrorRefusal(f.stale != nil, f.Client.Namer.Merges())
	}
	if f.Refusal != "" {
		f.keepFailure(found)
		return nil
	}
	return f.keep(f.newRecord(found, m))
}

// strangersHaveCopy reports whether the slot holds what the origin gave a stranger.
func (f *Fill) strangersHaveCopy() bool {
	known, stored := f.Cache.Store.Peek(f.Slot())
	return stored && known.Meta != nil && known.Meta.OK() && !known.Meta.Credentialed
}

// examine reads as much of the reply as it takes to know what it is.
func (f *Fill) examine() (rules.Facts, *manifest.Manifest) {
	r := f.Reply
	if part, ok := httpcache.ParseContentRange(r.Header); ok && r.Status == http.StatusPartialContent && part.Whole() && !f.Passthrough {
		r.Status = http.StatusOK
		delete(r.Header, "Content-Range")
		r.Header["Content-Length"] = []string{httpcache.Decimal(part.Size)}
	}
	found := f.factsOf(r, r.Status, r.Header)
	found.Silent, found.Prefetched = r.Silent, f.Ahead
	if !r.OK() || httpcache.MediaType(r.Header) == "text/event-stream" {
		f.reportMissing()
		return found, nil
	}
	asIs := f.Passthrough && httpcache.Coding(r.Header) != "" && r.Sent.Get("Accept-Encoding") != "identity"
	if r.Status == http.StatusOK && f.Class != rules.ClassManifest && r.Gzipped() && !asIs && !found.Control.NoTransform {
		r.Gunzip()
	}
	opening, all := r.Peek()
	found.Size = httpcache.ContentLength(r.Header)
	if part, ok := httpcache.SentRange(r.Header); ok {
		if found.Size = part.LeastSize(); part.Start > 0 {
			opening = nil
		}
	} else if all && found.Size < 0 {
		found.Size = int64(len(opening))
	}
	found.Opening = bytes.Clone(opening)
	if why := f.checkListing(found); why != "" {
		f.Refusal = why
		return found, nil
	}

	if !f.Ahead && found.RevealsManifest() {
		f.Cache.Hints.Add(HintManifest, f.Space, f.Name)
		f.Become(rules.ClassManifest)
		found.Class = rules.ClassManifest
	}
	var m *manifest.Manifest
	if f.Class == rules.ClassManifest {
		m = f.readManifest(found.Control)
		found.Unreadable = m == nil
	}
	found.CodedForViewer = asIs && httpcache.Coding(r.Header) != ""
	return found, m
}

// remember keeps as hints what will save a request next time, and drops what the reply has outdated.
func (f *Fill) remember() {
	r, hints := f.Reply, f.Cache.Hints
	// Only a yes with credentials shows that a no was for lack of them.
	if r.Credentialed && r.OK() && f.StrangerDenied {
		hints.AddIfRepeated(HintRefused, f.Space, f.Rendition())
	}
	switch {
	case f.Refusal == "" && r.OK():
		hints.remove(HintUnshared, f.Space, f.Audience())
		hints.remove(HintNotAhead, f.Space, f.Rendition())
		if !r.Credentialed {
			hints.clear(HintRefused, f.Space, f.Rendition())
		}
	case f.Passthrough || f.Refusal == rules.RefuseBroken:
	case f.Ahead:
		if r.Denied() || r.OK() {
			hints.Add(HintNotAhead, f.Space, f.Rendition())
		}
	case !r.Credentialed && f.HasCredentials(): // the viewer asks for itself next
	case r.OK() && f.unsharedForAll():
		hints.Add(HintUnshared, f.Space, f.Audience())
	}
	if f.stale != nil && f.Refusal != "" && f.Refusal != rules.RefuseBroken && !r.Failed() && !f.SentCredentials(r) {
		f.Cache.Drop(f.stale)
	}
}

// unsharedForAll reports whether a stranger's fetch would not make up for the refusal.
func (f *Fill) unsharedForAll() bool {
	return f.Refusal != rules.RefuseCredentials || f.Cache.Hints.Has(HintRefused, f.Space, f.Rendition(), f.Now)
}

// keepFailure lets one failed fetch answer all who waited for it.
func (f *Fill) keepFailure(found rules.Facts) {
	r := f.Reply
	if f.Passthrough || !found.MayReplay(r.Placeholders) {
		return
	}
	body, err := io.ReadAll(io.LimitReader(r.Body, maxFailureBytes))
	r.Body = io.MultiReader(bytes.NewReader(body), r.Body)
	if err == nil && len(body) < maxFailureBytes {
		f.Failure = body
	}
}

func (f *Fill) newRecord(found rules.Facts, m *manifest.Manifest) *Record {
	r, c := f.Reply, found.Control
	mayBeUnfinished := f.Listing.Kind == manifest.KindPart || httpcache.ContentLength(found.Header) < 0
	rec := &Record{Stored: rules.Stored{
		Status: found.Status, Header: rules.StoredHeader(found.Header, c.Withheld), Born: r.Received,
		Lifetime: c.Lifetime, Explicit: c.Explicit || c.NoCache, Public: c.Public, Strict: c.Strict || c.NoCache,
		WhileRevalidating: c.WhileRevalidating, OnError: c.OnError,
		Vary: httpcache.VaryOf(found.Header), Placeholders: r.Placeholders,
		Credentialed: found.Credentialed, OriginAuth: f.OriginAuth(), Manifest: f.Class == rules.ClassManifest, Ceiling: f.Ceiling,
		Announced: f.Listing.Pending && !f.Listing.Outside && mayBeUnfinished,
	}}
	rec.Source, rec.Edition = f.source(), f.Listing.Trust.Edition
	if rec.Manifest || !rec.OK() {
		rec.Vary = append(rec.Vary, "X-Forwarded-Proto") // it may hold absolute URLs
	}
	rec.Selector = f.selector(rec, r.Sent)
	rec.Outline, rec.Repeats = f.Outline, rec.Manifest && !f.Unconfirmed
	if r.Header["Age"] != nil {
		rec.Born = r.Requested.Add(-httpcache.OriginAge(r.Header))
	}
	if rec.Header["Date"] == nil {
		rec.Header["Date"] = []string{r.Received.UTC().Format(http.TimeFormat)}
	}
	rec.SettleLifetime(&f.Target, found, m, r.Received, f.Unconfirmed)
	if m != nil {
		rec.learnt.Store(r.Received.Unix())
	}
	return rec
}

// renew takes a 304 to our own conditions.
func (f *Fill) renew() (receive func()) {
	r, old := f.Reply, f.stale.Meta
	found := f.factsOf(r, old.Status, httpcache.RefreshedHeader(old.Header, r.Header))
	if r.Header["Date"] == nil {
		delete(found.Header, "Date")
	}
	found.Credentialed = found.Credentialed || old.Credentialed
	f.Refusal = found.Refusal()
	// With credentials, it says nothing of what other viewers may have.
	concernsAll := f.Refusal != rules.RefuseCredentials || old.Credentialed
	if f.Refusal != "" && concernsAll {
		f.Cache.Drop(f.stale)
		return nil
	}
	var m *manifest.Manifest
	if old.Manifest {
		var text []byte
		m, text = f.learnStored(f.stale, r.Requested, r.Received)
		f.Outline = cmp.Or(old.Outline, rules.OutlineOf(text, m))
	}
	rec := f.newRecord(found, m)
	rec.Version, rec.Size, rec.Unversioned = old.Version, old.Size, old.Unversioned
	f.stale.Body.Hold()
	f.Entry = &Entry{Key: f.stale.Key, Fetched: r.Requested, Place: f.stale.Place, Meta: rec, Body: f.stale.Body}
	r.Close()
	if f.Refusal != "" {
		return nil
	}
	f.Cache.Store.Put(f.Entry)
	f.saveSource(f.Entry)
	return func() {
		f.Close()
		// The file would be stale again before it was read.
		if rec.Lifetime > rules.ErrorLifetime || f.Cache.TTL > 0 {
			f.Cache.persist(f.Entry)
		}
	}
}

// checkListing refuses a reply that is not what a manifest has called it.
func (f *Fill) checkListing(found rules.Facts) rules.Refusal {
	if !f.NeedsProof(found.Header) {
		return ""
	}
	if found.Opening != nil {
		buffered := bufio.NewReaderSize(f.Reply.Body, rules.LongestKey+1)
		f.Reply.Body = buffered
		found.Opening, _ = buffered.Peek(rules.LongestKey + 1) // the error comes again with the body
	}
	return f.ListingRefusal(found)
}

// checkRepeats refuses a manifest that keeps differing, and marks one that is
// still to be seen twice as unconfirmed.
func (f *Fill) checkRepeats(found rules.Facts, m *manifest.Manifest) {
	if f.Outline == nil || !f.MustRepeat(found) {
		return
	}
	samples, key := f.Cache.samples, f.Slot()
	id := cachekey.Hash(key.Resource, key.Variant)
	switch f.Refusal {
	case rules.RefuseCredentials:
		samples.ContainsOrAdd(id, rules.Sample{Outline: f.Outline, Credentialed: true})
	case "":
		last, _ := samples.Get(id)
		var next rules.Sample
		next, f.Unconfirmed, f.Refusal = last.Next(f.Outline, rules.LooksStatic(m, f.catalogSource(f.fetched()), found.Header))
		samples.Add(id, next)
	}
}
