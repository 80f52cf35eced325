package cache

import (
	"context"
	"errors"
	"io"
	"net/http"

	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/edge/origin"
	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/manifest"
	"github.com/peeredge/peeredge/segstore"
)

// A SliceReader reads part of a large file from the store, and fetches the
// slices that are missing.
type SliceReader struct {
	request *Request
	ctx     context.Context
	// detach makes the request fit to fetch.
	detach func()
	head   *Entry
	file   segstore.Key
	part   httpcache.Span
	// Slice is the held slice that the next byte is in.
	Slice *Entry
	// run is how many slices the next request asks for. It grows as a viewer
	// reads on, so that a seek fetches little and a download asks seldom.
	run int64
	// Missed says that the origin had to be waited for.
	Missed bool
	// joinOnly says to start no fetch.
	joinOnly bool
}

// NewSliceReader returns a reader of part of the file that head stands for.
func (e *Request) NewSliceReader(ctx context.Context, head *Entry, part httpcache.Span) *SliceReader {
	s := &SliceReader{request: e, ctx: ctx, detach: func() {}, head: head, file: FileKey(head), part: part, run: 1}
	if e.Ranged && e.Wanted.Last >= 0 {
		s.run = longestRun
	}
	return s
}

// OpenSlices returns nil if the first bytes of part cannot be had. Bypass then says
// that the store would fail the request again.
func (v *ViewerRequest) OpenSlices(head *Entry, part httpcache.Span) (reader *SliceReader, bypass bool) {
	s, cache := v.NewSliceReader(v.Viewer.Context(), head, part), v.Cache
	s.detach = func() { v.DetachFor(head.Meta.Placeholders) }
	if head.Meta.Unversioned && !s.Complete() {
		cache.Drop(head)
		return nil, false
	}
	if s.Slice = s.Get(part.Start / cachekey.SliceBytes); s.Slice == nil {
		return nil, v.StillStored(head)
	}
	if last := (part.End - 1) / cachekey.SliceBytes; !s.Missed && last != part.Start/cachekey.SliceBytes {
		s.Missed = !s.Stored(last)
	}
	return s, false
}

// StillStored reports whether the store still has this version of a file.
func (e *Request) StillStored(head *Entry) bool {
	known, ok := e.Cache.Store.Peek(head.Key)
	return ok && known.Meta != nil && known.Meta.Version == head.Meta.Version
}

// Close lets go of the slice that it holds.
func (s *SliceReader) Close() {
	if s.Slice != nil {
		s.Slice.Body.Release()
		s.Slice = nil
	}
}

// Stored reports whether the store has one slice.
func (s *SliceReader) Stored(index int64) bool {
	_, ok := s.request.Cache.Store.Peek(SliceKey(s.file, index))
	return ok
}

// Complete reports whether every slice of the part is stored or on its way.
func (s *SliceReader) Complete() bool {
	start, end := s.request.Cache.downloads.coming(s.file)
	for index := s.part.Start / cachekey.SliceBytes; index*cachekey.SliceBytes < s.part.End; index++ {
		notComing := index < start || index >= end
		if notComing && !s.Stored(index) {
			return false
		}
	}
	return true
}

// Get returns a held slice, perhaps still arriving, or nil.
func (s *SliceReader) Get(index int64) *Entry {
	cache, needed := s.request.Cache, !s.request.Ahead || s.request.ForLookup
	if slice := cache.downloads.follow(s.file, index, needed); slice != nil {
		return slice
	}
	// The first round only joins. A download may pass the slice between a look
	// in the store and a claim, and another viewer's download may fail.
	for round := range 4 {
		if slice := cache.Store.Get(SliceKey(s.file, index)); slice != nil {
			return slice
		}
		end := index
		if round > 0 && !s.joinOnly && !s.head.Meta.Unversioned {
			end = s.endOfRun(index)
		}
		c, created := cache.downloads.claim(s.file, index, end, needed)
		if c.download == nil {
			continue
		}
		if created {
			s.detach()
			s.run = min(2*s.run, longestRun)
			background := *s.request
			run := httpcache.ByteRange{First: index * cachekey.SliceBytes, Last: min(end*cachekey.SliceBytes, s.part.Size) - 1}
			background.Client.Background(func() { background.download(s.ctx, c.download, s.head, run) })
		}
		s.Missed = true
		if slice := s.await(c); slice != nil || created || s.ctx.Err() != nil {
			return slice
		}
	}
	return nil
}

// await returns the claimed slice, or nil.
func (s *SliceReader) await(c claim) *Entry {
	select {
	case slice := <-c.slice:
		return slice
	case <-s.ctx.Done():
		c.withdraw()
		return nil
	}
}

func (s *SliceReader) endOfRun(index int64) int64 {
	end := index + 1
	for end < index+s.run && end*cachekey.SliceBytes < s.part.End && !s.Stored(end) {
		end++
	}
	return end
}

// EachBody gives read the complete bodies that hold part of a stored file: its own,
// or its slices. Each starts at base in the file, and holds part between from and
// to. It reports whether all were read. No access is counted.
func (e *Request) EachBody(file *Entry, part httpcache.Span, fetch bool, read func(body *segstore.Body, from, to, base int64) error) bool {
	ctx := context.Background()
	one := func(stored *Entry, base int64) bool {
		size, err := AwaitEnd(ctx, stored)
		return err == nil && read(stored.Body, max(part.Start-base, 0), min(part.End-base, size), base) == nil
	}
	if !file.Meta.Sliced() {
		return one(file, 0)
	}
	s := e.NewSliceReader(ctx, file, part)
	s.joinOnly = !fetch
	defer s.Close()
	for index := part.Start / cachekey.SliceBytes; index*cachekey.SliceBytes < part.End; index++ {
		s.Close()
		if s.Slice = s.Get(index); s.Slice == nil || !one(s.Slice, index*cachekey.SliceBytes) {
			return false
		}
	}
	return true
}

// download fetches a run of slices for d. If no viewer needs them, it ends with plan.
func (e *Request) download(plan context.Context, d *download, head *Entry, run httpcache.ByteRange) {
	ctx, done := d.whileWanted(plan)
	defer done()
	cache, credentialed := e.Cache, head.Meta.Credentialed || e.OriginAuth()
	if !e.Ahead && e.Listing.Range.Length > 0 {
		defer e.Cache.Queue.GiveWay()()
	}
	r := e.FetchShared(ctx, e.Sender(credentialed), origin.Conditions{Range: []string{run.String()}}, origin.Sharing{Stuck: d.block})
	part, err := e.checkRange(r, head, run)
	if err == nil {
		// Each slice must be fit to share by itself.
		found := e.factsOf(r, r.Status, r.Header)
		if found.Size = part.Size; found.Refusal() == "" && e.selector(head.Meta, r.Sent) == head.Meta.Selector {
			cache.downloads.mu.Lock()
			d.adjust(head.Meta, r, part, cache.Store.Fits(part.Size))
			cache.downloads.mu.Unlock()
			d.run(e, head, r, part)
			return
		}
	}
	r.Close()
	d.finish()
}

var errNoRange = errors.New("the origin did not send the range")

// checkRange returns what r holds. It fails unless that is the start of run, from
// the same version of the file as head.
func (e *Request) checkRange(r *origin.Reply, head *Entry, run httpcache.ByteRange) (httpcache.Span, error) {
	r.CountAs(e.Meter(r.Status))
	part, known := httpcache.ParseContentRange(r.Header)
	if r.Status == http.StatusOK {
		size := httpcache.ContentLength(r.Header)
		part, known = httpcache.WholeSpan(size), size >= 0
	}
	switch {
	case r.Status == http.StatusRequestedRangeNotSatisfiable, r.OK() && known && httpcache.VersionOf(r.Header, part.Size) != head.Meta.Version:
		if e.Cache.Drop(head); e.Listed && !e.Listing.Live {
			e.doubtManifest(r.Requested)
		}
		return part, origin.ErrChanged
	case !r.OK() || !known || httpcache.Coding(r.Header) != "" || part.Start > run.First || part.End <= run.First:
		return part, errNoRange
	}
	return part, nil
}

// CopyTo writes the part, and calls idle before each wait for the origin.
func (s *SliceReader) CopyTo(w io.Writer, idle func()) (int64, error) {
	viewer, offset := &WatchedWriter{Writer: w}, s.part.Start
	for offset < s.part.End {
		index := offset / cachekey.SliceBytes
		if s.Slice == nil {
			idle()
			if s.Slice = s.Get(index); s.Slice == nil {
				break
			}
		}
		s.request.Cache.Use(s.Slice.Key, s.Slice.Meta)
		base := index * cachekey.SliceBytes
		n, err := s.Slice.Body.CopyTo(s.ctx, viewer, offset-base, min(s.part.End-base, cachekey.SliceBytes), idle)
		s.credit(index, offset-base+n, n)
		s.Close()
		if offset += n; err != nil {
			break
		}
	}
	if offset == s.part.End {
		return offset - s.part.Start, nil
	}
	if err := errors.Join(viewer.Err, s.ctx.Err()); err != nil {
		return offset - s.part.Start, err
	}
	return s.part.End - s.part.Start, s.copyPastStore(w, offset)
}

// credit tells the policies that n bytes of the held slice were read, up to end.
// A player reads a slice in several listed ranges, which count as one request at
// the last: until then the slice is still awaited.
func (s *SliceReader) credit(index, end, n int64) {
	e, size := s.request, s.Slice.Body.Size()
	if e.Listing.Kind == manifest.KindSegment && e.Listing.Range.Length > 0 {
		if n = size; end < size {
			return
		}
	}
	e.Cache.Store.Access(s.Slice.Key, e.SlicePlace(s.head, index), size, n)
}

// copyPastStore sends the rest straight from the origin.
func (s *SliceReader) copyPastStore(w io.Writer, offset int64) error {
	if s.head.Meta.Unversioned {
		s.request.Cache.Drop(s.head)
		return origin.ErrChanged
	}
	s.detach()
	for offset < s.part.End {
		rest := httpcache.ByteRange{First: offset, Last: s.part.End - 1}
		h := s.request.PlainHeader()
		h["Range"] = []string{rest.String()}
		r := s.request.Fetch(s.ctx, http.MethodGet, h)
		part, err := s.request.checkRange(r, s.head, rest)
		r.EndTurn()
		end := min(part.End, s.part.End) // an origin may send less than it was asked for
		if err == nil {
			err = origin.CopyPart(w, r.Body, offset-part.Start, end-offset)
		}
		r.Close()
		if err != nil {
			return err
		}
		offset = end
	}
	return nil
}

// InSlices reports whether a range should be fetched without the rest of its file.
func (e *Request) InSlices() bool {
	if e.Class == rules.ClassManifest {
		return false
	}
	if !e.WholeSegment() || e.Listing.Duration > origin.LongestSegment {
		return true
	}
	_, indexed := e.Cache.Catalog.WantsIndex(e.Space, e.Name)
	return indexed && e.Listing.Kind == manifest.KindSegment
}

// WatchedWriter tells the viewer's errors from the origin's.
type WatchedWriter struct {
	io.Writer
	Err error
}

func (w *WatchedWriter) Write(p []byte) (n int, err error) {
	n, w.Err = w.Writer.Write(p)
	return n, w.Err
}
