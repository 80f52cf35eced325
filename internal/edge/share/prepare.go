package share

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/peeredge/peeredge/internal/edge/cache"
	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/edge/origin"
	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/segstore"
)

const (
	maxPreparations = 64
	// rangesAhead is how many stored ranges after a wanted one are hashed with it.
	rangesAhead = 3
)

// preparations are the segments that are being fetched or hashed for the tracker.
type preparations struct {
	mu    sync.Mutex
	began map[preparationID]time.Time
}

type preparationID struct {
	key    segstore.Key
	wanted httpcache.ByteRange
}

// begin reports whether the caller is to prepare the segment, and else whether another does.
func (t *preparations) begin(id preparationID, now time.Time) (begun, running bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if _, running = t.began[id]; running || len(t.began) >= maxPreparations {
		return false, running
	}
	if t.began == nil {
		t.began = map[preparationID]time.Time{}
	}
	t.began[id] = now
	return true, false
}

func (t *preparations) end(id preparationID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.began, id)
}

func (t *preparations) since(id preparationID) (began time.Time, running bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	began, running = t.began[id]
	return began, running
}

func (q *DigestLookup) id() preparationID { return preparationID{q.Slot(), q.Wanted} }

// latelyUnfit reports whether the segment lately turned out to be of no use to peers.
func (q *DigestLookup) latelyUnfit() bool {
	has := func(kind cache.Hint, about string) bool { return q.Cache.Hints.Has(kind, q.Space, about, q.Now) }
	return has(cache.HintFailed, q.Piece()) || has(cache.HintUnshared, q.Name) || has(cache.HintUnshared, "+"+q.Name) || has(cache.HintUnfit, q.Rendition())
}

// underWay reports whether the segment is being fetched or hashed, and is worth waiting for.
func (q *DigestLookup) underWay() bool {
	if q.latelyUnfit() {
		return false
	}
	if began, running := q.sharer.preparing.since(q.id()); running {
		return q.Now.Sub(began) < q.Patience()
	}
	return q.Cache.Fills.Awaited(q.Slot(), q.Now)
}

// mayFetch reports whether a fetch without credentials is likely to bring the
// segment, and to hold up no viewer.
func (q *DigestLookup) mayFetch(held segmentState) bool {
	shared := q.Cache
	switch {
	case q.Handlers == nil, q.OriginAuth(), q.scope.personal, held.Meta != nil && held.Meta.Credentialed:
		return false
	case q.Listing.Pending, !q.Ranged && q.InSlices(), q.Member.Duration > origin.LongestSegment, q.Client.Streams.Serial(q.Stream()):
		return false
	case !q.spelledAsPlayersDo():
		return false
	case q.sharer.cdn != nil:
		// It is asked with this viewer's tokens, so its no to another's says nothing.
		return q.sharer.cdn.MayFetch(q.scope.Grant.Swarm)
	}
	return !shared.Hints.Has(cache.HintRefused, q.Space, q.Rendition(), q.Now) && !shared.Hints.Has(cache.HintNotAhead, q.Space, q.Rendition(), q.Now)
}

// spelledAsPlayersDo reports whether the query is plain, as listed, or that as a form. A name has
// endless other spellings, and each has a key of its own, which would be one more fetch.
func (q *DigestLookup) spelledAsPlayersDo() bool {
	query := cachekey.QueryOf(q.Key)
	if query == cachekey.NamedQuery(q.Key) {
		return true
	}
	listed, _ := q.Cache.Catalog.URL(q.Space, q.Name, q.Member.Range.Offset, q.Now)
	return slices.ContainsFunc([]cachekey.Address{{}, {Reencodes: true}}, func(player cachekey.Address) bool {
		u, err := player.AsPlayerAsks(listed)
		return err == nil && query == "?"+q.Client.Namer.Query(u.RawQuery)
	})
}

// isLocal reports whether the bytes of an unhashed range are stored or on their way.
func (q *DigestLookup) isLocal(held segmentState) bool {
	head := &cache.Entry{Key: q.Slot(), Meta: held.Meta}
	if held.Meta.Sliced() {
		return q.NewSliceReader(context.Background(), head, held.part).Complete()
	}
	return q.StillStored(head)
}

// prepare starts to fetch or hash the segment, and reports whether it is on its way.
func (q *DigestLookup) prepare(held segmentState, fetch bool) bool {
	id := q.id()
	local := held.state == stateUnhashed && q.isLocal(held)
	obtainable := local || fetch && q.mayFetch(held)
	if q.latelyUnfit() || !obtainable {
		return false
	}
	if begun, running := q.sharer.preparing.begin(id, q.Now); !begun {
		return running && q.underWay()
	}
	credentialed := *q
	credentialed.Ahead, credentialed.ForLookup = true, true
	work := func() {
		defer q.sharer.preparing.end(id)
		credentialed.Client.Contain(func() { credentialed.complete(!local) })
	}
	if local {
		go work()
	} else if !q.Cache.Queue.TryGo(q.expectedBytes(), work) {
		q.sharer.preparing.end(id)
		return false
	}
	return true
}

func (q *DigestLookup) expectedBytes() int64 {
	if q.Member.Range.Length > 0 {
		return q.Member.Range.Length
	}
	return int64(q.Member.Duration/origin.AssumedSliceTime) * cachekey.SliceBytes
}

// hashAhead readies the next ranges for [tracker.Segment.Next], if they need no fetch.
func (q *DigestLookup) hashAhead() {
	for range rangesAhead {
		var found bool
		if q, found = q.following(); !found {
			return
		}
		if held := q.inspect(); held.state == stateUnhashed {
			q.prepare(held, false)
		}
	}
}

// complete brings the segment as far as it can. A failure is kept as a hint, so that viewers
// go to the edge and do not wait for another try.
func (q *DigestLookup) complete(fetch bool) {
	if stored := q.obtain(fetch); stored != nil {
		defer stored.Body.Release()
		if !stored.Meta.FitForPeers() || q.Freshness(stored).Lifetime <= 0 {
			q.Cache.Hints.Add(cache.HintUnfit, q.Space, q.Rendition())
		} else if held := q.inspect(); held.state == stateUnhashed {
			q.hash(stored, fetch)
		}
	}
	// A wrong length is one viewer's mistake.
	q.Now, q.length = time.Now(), 0
	if q.inspect().state != stateReady {
		q.MarkFailed()
	}
}

// obtain returns the segment's entry with all of its body, held, or nil.
func (q *DigestLookup) obtain(fetch bool) *cache.Entry {
	for range cache.MaxRounds {
		stored := q.LookUp()
		if stored != nil && q.Freshness(stored).Fresh() {
			return stored
		}
		again := false
		if fetch {
			var filled *cache.Entry
			if filled, again = q.fillFor(stored); filled != nil {
				cache.Release(stored)
				return filled
			}
		}
		if cache.Release(stored); !again {
			break
		}
	}
	return nil
}

// fillFor returns a held entry, or else whether another round may bring one.
func (q *DigestLookup) fillFor(stale *cache.Entry) (filled *cache.Entry, again bool) {
	ctx := context.Background()
	f, started := q.Join(stale)
	if f == nil {
		return nil, false
	}
	defer f.Leave()
	defer func() { q.Now = time.Now() }()
	switch {
	case !f.Await(ctx):
		return nil, false
	case f.Reply == nil, f.Refusal == rules.RefuseUnversioned:
		return nil, true
	case f.Refusal != "" || f.Entry == nil || !f.Entry.Meta.OK():
		return nil, false
	}
	if _, err := cache.AwaitEnd(ctx, f.Entry); err != nil {
		return nil, false
	}
	suits := q.Accepts(f.Entry.Key, f.Entry.Meta)
	joinedTooEarly := !started && q.Freshness(f.Entry).Early
	if !suits || joinedTooEarly {
		f.Close()
		return nil, true
	}
	f.Entry.Body.Hold()
	return f.Entry, false
}

// hash digests the wanted range of a stored file, and files the result under the
// very blocks that it read.
func (q *DigestLookup) hash(stored *cache.Entry, fetch bool) {
	table := q.sharer.ranges
	part, ok := q.partOf(stored.Meta, stored.Body.Size())
	if !ok || stored.Meta.Header["Content-Range"] != nil || !table.budget.AllowN(time.Now(), int(min(part.End-part.Start, hashBurst))) {
		return
	}
	name, sums := newRangeName(part), NewBlockHasher()
	if q.EachBody(stored, part, fetch && !stored.Meta.Credentialed, func(body *segstore.Body, from, to, base int64) error {
		name.add(base, body.Digests())
		_, err := body.CopyTo(context.Background(), sums, from, to, nil)
		return err
	}) {
		sums.EndBlock()
		table.add(name.sum(), sums.Digests)
	}
}
