package cache

import (
	"crypto/rand"
	"errors"
	"net/http"
	"time"

	"go.uber.org/zap"

	"github.com/peeredge/peeredge/internal/edge/origin"
	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/segstore"
)

// keep stores a reply that may be shared, in the form that the rules choose.
func (f *Fill) keep(rec *Record) (receive func()) {
	r := f.Reply
	form := rules.Shape{
		Class: f.Class, Status: r.Status, Header: r.Header, MayBePart: r.MayBePart, Passthrough: f.Passthrough,
		Wanted: f.Wanted, Exact: f.exact(), InSlices: f.InSlices(), SegmentBytes: f.Cache.SegmentBytes, Fits: f.Cache.Store.Fits,
	}.Form()
	switch f.Refusal = form.Refusal; {
	case form.Refusal == rules.RefuseUnversioned:
		f.Cache.Hints.Add(hintUnversioned, f.Space, f.Name)
		return nil
	case form.Refusal != "":
		return nil
	case form.Sliced:
		return f.storeSlices(rec, form.Part)
	}
	return f.storeWhole(rec, form.Part.End-form.Part.Start)
}

func (f *Fill) storeWhole(rec *Record, size int64) (receive func()) {
	cache, r := f.Cache, f.Reply
	body, err := cache.Store.Begin(size)
	if err != nil {
		f.Refusal = rules.RefuseNoRoom
		return nil
	}
	e := &Entry{Key: f.Slot(), Fetched: r.Requested, Place: f.Place(rec, size), Meta: rec, Body: body}
	f.Entry, rec.receipt = e, f.newReceipt(e.Key)
	f.saveSource(e)
	f.doubtIfChanged(e)
	return func() {
		if size < 0 && !f.Listed {
			defer f.watchForEndless()()
		}
		err := cache.Store.Fill(e, r.Body, f.Cache.SegmentBytes)
		if rec.receipt != nil {
			cache.accounting.Add(rec.receipt, r.Bytes, time.Now())
		}
		if err == nil {
			f.Measure(r, body.Size())
			f.doubtIfChanged(e)
		} else {
			f.MarkFailed()
		}
		f.Close()
		if Overflowed(err) {
			return // the viewer who began it reads the rest
		}
		r.Close()
		if err != nil {
			f.Client.Logger.Debug("a fill broke off", zap.String("resource", f.ShownName()), origin.Concealed("error", err))
			return
		}
		cache.persist(e)
		f.Cache.OnStored(&f.Request, e)
	}
}

// Overflowed reports whether a body outgrew its limit or the store.
func Overflowed(err error) bool {
	return errors.Is(err, segstore.ErrTooLong) || errors.Is(err, segstore.ErrNoRoom)
}

// storeSlices stores a head without bytes, and cuts part into slices.
func (f *Fill) storeSlices(rec *Record, part httpcache.Span) (receive func()) {
	cache, r := f.Cache, f.Reply
	rec.Status, rec.Size, rec.Version = http.StatusOK, part.Size, httpcache.VersionOf(r.Header, part.Size)
	delete(rec.Header, "Content-Range")
	if rec.Version == "" {
		rec.Version, rec.Unversioned = rand.Text(), true
	}
	body, err := cache.Store.Begin(0)
	if err != nil {
		f.Refusal = rules.RefuseNoRoom
		return nil
	}
	head := &Entry{Key: f.Slot(), Fetched: r.Requested, Meta: rec, Body: body}
	d := cache.downloads.begin(head, r, part, cache.Store.Fits(part.Size))
	_ = cache.Store.Fill(head, http.NoBody, 0) // it reads nothing
	f.Entry = head
	f.doubtIfChanged(head)
	return func() {
		f.Close()
		cache.persist(head)
		d.run(&f.Request, head, r, part)
	}
}
