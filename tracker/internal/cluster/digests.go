package cluster

import (
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/peeredge/peeredge/tracker/internal/bounded"
	"github.com/peeredge/peeredge/tracker/internal/ticket"
)

const (
	// edgesAsked is how many edges get one request.
	edgesAsked = 4
	// A reply serves all viewers here for foundFor, which is also how long it can
	// outlive a purge. The lack of one serves for missedFor.
	foundFor, missedFor = time.Second, 50 * time.Millisecond
	maxRequests         = 256
	// requestsPerSecond bounds what viewers can make one edge ask of the others.
	requestsPerSecond = 500
)

// digestRequests holds those that this edge has asked lately.
type digestRequests struct {
	pace *rate.Limiter

	mu     sync.Mutex
	byKey  *simplelru.LRU[requestKey, *pendingRequest]
	open   map[uint64]*pendingRequest
	lastID uint64
	// silent holds the edges that are not asked until some time.
	silent *simplelru.LRU[string, time.Time]
}

// pendingRequest is one request to some edges, and all the lookups that wait for it.
type pendingRequest struct {
	// done is closed once reply and stale are final. digestRequests.mu guards the rest.
	done    chan struct{}
	reply   DigestReply
	stale   time.Time
	awaited []string
}

// current reports whether e is still open, or its reply still serves.
func (e *pendingRequest) current() bool { return e.stale.IsZero() || time.Now().Before(e.stale) }

// requestKey is equal for requests that must get the same reply. All members of a
// swarm are entitled to the same segments, unless their tickets are single.
type requestKey struct {
	site, swarm, uri string
	offset, length   int64
	ahead            int
	recentOnly       bool
	issuer, scope    string
}

func (q DigestRequest) key(tk *ticket.Ticket) requestKey {
	k := requestKey{site: tk.Site, swarm: ticket.SwarmName(tk.Grant), uri: q.URI, offset: q.Offset, length: q.Length, ahead: q.Ahead, recentOnly: q.MaxAgeMs > 0}
	if tk.Single {
		k.issuer, k.scope = tk.Issuer, tk.Scope
	}
	return k
}

func newDigestRequests() *digestRequests {
	return &digestRequests{
		pace:   rate.NewLimiter(requestsPerSecond, requestsPerSecond),
		byKey:  bounded.NewTable[requestKey, *pendingRequest](maxRequests),
		open:   make(map[uint64]*pendingRequest),
		silent: bounded.NewTable[string, time.Time](maxRequests),
	}
}

// RequestDigests implements [Cluster].
func (c *Redis) RequestDigests(tk *ticket.Ticket, q DigestRequest, swarmEdges func() []string, deadline time.Time) DigestReply {
	if !time.Now().Before(deadline) || !c.Ready() {
		return DigestReply{}
	}
	e, begun := c.requests.begin(q.key(tk))
	if begun {
		var edges []string
		if c.requests.pace.Allow() {
			edges = c.edgesToAsk(tk, swarmEdges)
		}
		c.ask(e, tk, q, edges, deadline)
	}
	<-e.done
	return e.reply
}

// edgesToAsk lists the edges that may know a ticket's segments, its issuer first.
// Only the issuer knows what a single ticket covers.
func (c *Redis) edgesToAsk(tk *ticket.Ticket, swarmEdges func() []string) (edges []string) {
	if !tk.Single {
		edges = swarmEdges()
	}
	if tk.Issuer == c.cfg.Edge {
		return edges
	}
	if i := slices.Index(edges, tk.Issuer); i >= 0 {
		edges = slices.Delete(edges, i, i+1)
	} else if leased, _ := c.AnyHasLease(tk.Issuer); !leased {
		return edges
	}
	return append([]string{tk.Issuer}, edges...)
}

// ask returns with e done.
func (c *Redis) ask(e *pendingRequest, tk *ticket.Ticket, q DigestRequest, edges []string, deadline time.Time) {
	q.ID, edges = c.requests.register(e, edges)
	for _, edge := range edges {
		own := q
		own.Fetch = q.Fetch && edge == tk.Issuer
		c.Send(Message{Type: TypeDigestRequest, Site: tk.Site, Swarm: tk.Swarm, From: c.cfg.Edge, To: edge, Request: &own})
	}
	timer := time.NewTimer(time.Until(deadline))
	defer timer.Stop()
	select {
	case <-e.done:
	case <-timer.C:
		c.cfg.Logger.Debug("other edges did not send digests in time", zap.Strings("edges", edges))
		c.requests.abandon(q.ID, time.Now().Add(c.cfg.Timing.Beat))
	}
}

// begin reports whether the request is new, and so the caller's to make.
func (qs *digestRequests) begin(key requestKey) (e *pendingRequest, begun bool) {
	qs.mu.Lock()
	defer qs.mu.Unlock()
	if e, ok := qs.byKey.Get(key); ok && e.current() {
		return e, false
	}
	e = &pendingRequest{done: make(chan struct{})}
	qs.byKey.Add(key, e)
	return e, true
}

// register opens e, and returns those of edges that are to be asked.
func (qs *digestRequests) register(e *pendingRequest, edges []string) (id uint64, asked []string) {
	qs.mu.Lock()
	defer qs.mu.Unlock()
	for _, edge := range edges {
		if until, _ := qs.silent.Peek(edge); len(asked) < edgesAsked && time.Now().After(until) {
			asked = append(asked, edge)
		}
	}
	qs.lastID++
	qs.open[qs.lastID], e.awaited = e, slices.Clone(asked)
	if len(asked) == 0 {
		qs.close(qs.lastID, missedFor)
	}
	return qs.lastID, asked
}

// hear takes an edge's reply. The first description settles the request.
func (qs *digestRequests) hear(from string, a DigestReply) {
	qs.mu.Lock()
	defer qs.mu.Unlock()
	qs.silent.Remove(from)
	e := qs.open[a.ID]
	if e == nil || !slices.Contains(e.awaited, from) {
		return
	}
	e.awaited, e.reply.Pending = slices.DeleteFunc(e.awaited, func(edge string) bool { return edge == from }), e.reply.Pending || a.Pending
	if len(a.Segments) > 0 {
		e.reply = a
		qs.close(a.ID, foundFor)
	} else if len(e.awaited) == 0 {
		qs.close(a.ID, missedFor)
	}
}

// abandon gives up on a request, and until then on the edges that it waited for.
func (qs *digestRequests) abandon(id uint64, until time.Time) {
	qs.mu.Lock()
	defer qs.mu.Unlock()
	if e := qs.open[id]; e != nil {
		for _, edge := range e.awaited {
			qs.silent.Add(edge, until)
		}
		qs.close(id, missedFor)
	}
}

func (qs *digestRequests) close(id uint64, serves time.Duration) {
	e := qs.open[id]
	delete(qs.open, id)
	e.stale = time.Now().Add(serves)
	close(e.done)
}
