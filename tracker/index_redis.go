package tracker

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"math/rand/v2"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/peeredge/peeredge/internal/redisconn"
)

// What may wait to be written to Redis.
const (
	maxChanges     = 1 << 16
	maxOutboxBytes = 4 << 20
)

// redisIndex is the index that edges share. It keeps this edge's entries in
// memory and copies them to Redis in the background, so that without
// Redis it is a memoryIndex, and can fill a Redis that comes back empty.
type redisIndex struct {
	local   *memoryIndex
	target  *redisconn.Target
	edge    string
	timing  timing
	logger  *zap.Logger
	receive func(envelope)

	// client is nil while Redis is unreachable.
	client  atomic.Pointer[redis.UniversalClient]
	wake    chan struct{}
	cancel  context.CancelFunc
	running sync.WaitGroup

	readWarning rate.Sometimes

	mu sync.Mutex
	// changed holds the entries in which Redis may differ from local.
	changed map[entry]struct{}
	// rewrite asks for all of local to be written again.
	rewrite     bool
	outbox      []letter
	outboxBytes int
	// readsResume is when viewers may wait for Redis again, after it failed one.
	readsResume time.Time
}

type entry struct {
	set  setID
	peer string
}

// letter is an encoded envelope.
type letter struct {
	edge string
	text []byte
}

// The braces are Cluster hash tags, which keep one swarm's keys on one node.
// Escaping keeps a name from closing the tag or posing as a separator.
const keyPrefix = redisconn.KeyPrefix

func (s setID) key() string {
	key := keyPrefix + "swarm:{" + url.QueryEscape(s.swarm.site) + "/" + url.QueryEscape(s.swarm.name) + "}:" + s.role
	if s.of != "" {
		key += ":" + url.QueryEscape(s.of)
	}
	return key
}

func edgeKey(edge string) string      { return keyPrefix + "edge:{" + edge + "}" }
func inboxChannel(edge string) string { return keyPrefix + "inbox:{" + edge + "}" }

func newRedisIndex(target *redisconn.Target, edge string, timing timing, logger *zap.Logger, receive func(envelope)) *redisIndex {
	return &redisIndex{
		local:   newMemoryIndex(),
		target:  target,
		edge:    edge,
		timing:  timing,
		logger:  logger,
		receive: receive,
		wake:    make(chan struct{}, 1),
		changed: make(map[entry]struct{}),

		readWarning: rate.Sometimes{Interval: time.Hour},
	}
}

func (x *redisIndex) start() {
	ctx, cancel := context.WithCancel(context.Background())
	x.cancel = cancel
	x.running.Go(func() { x.stayConnected(ctx) })
}

func (x *redisIndex) close() {
	x.cancel()
	x.running.Wait()
}

func (x *redisIndex) add(set setID, peer string) {
	x.local.add(set, peer)
	x.markChanged(entry{set, peer})
}

func (x *redisIndex) remove(set setID, peer string) {
	x.local.remove(set, peer)
	x.markChanged(entry{set, peer})
}

func (x *redisIndex) markChanged(entries ...entry) {
	x.mu.Lock()
	defer x.mu.Unlock()
	for _, e := range entries {
		if len(x.changed) < maxChanges {
			x.changed[e] = struct{}{}
		} else {
			// The rewrite restores an addition. A removal is left to expire.
			x.rewrite = true
		}
	}
	x.wakeWriter()
}

func (x *redisIndex) send(e envelope) {
	var text bytes.Buffer
	enc := json.NewEncoder(&text)
	enc.SetEscapeHTML(false) // a signal must stay within its size
	if enc.Encode(e) != nil {
		return
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.outboxBytes+text.Len() <= maxOutboxBytes {
		x.outbox = append(x.outbox, letter{edgeOf(e.To), text.Bytes()})
		x.outboxBytes += text.Len()
		x.wakeWriter()
	}
}

func (x *redisIndex) wakeWriter() {
	select {
	case x.wake <- struct{}{}:
	default:
	}
}

func (x *redisIndex) find(set setID, known []string, n int) []string {
	present, others := x.local.split(set, known, n)
	distant := slices.DeleteFunc(slices.Clone(known), func(peer string) bool { return edgeOf(peer) == x.edge })
	missing := n - len(others)
	if len(distant) == 0 && missing == 0 {
		return append(present, others...)
	}
	draw := 0
	if missing > 0 {
		// The draw also turns up peers that are in hand already.
		draw = n + len(known)
	}
	for _, peer := range x.findDistant(set, distant, draw) {
		switch {
		case slices.Contains(distant, peer):
			present = append(present, peer)
		case len(others) < n:
			others = append(others, peer)
		}
	}
	return append(present, others...)
}

func (x *redisIndex) findHere(set setID, known []string, n int) []string {
	return x.local.find(set, known, n)
}

func (x *redisIndex) hasHere(set setID, peer string) bool { return x.local.hasHere(set, peer) }

// findElsewhere draws no others while this edge has n of its own.
func (x *redisIndex) findElsewhere(set setID, known []string, n int) []string {
	return slices.DeleteFunc(x.find(set, known, n), func(peer string) bool { return edgeOf(peer) == x.edge })
}

func (x *redisIndex) count(sets ...setID) []int {
	counts, client := x.local.count(sets...), x.reader()
	if client == nil {
		return counts
	}
	ctx, cancel := context.WithTimeout(context.Background(), x.timing.redisRead)
	defer cancel()
	pipe, sizes := client.Pipeline(), make([]*redis.IntCmd, len(sets))
	for i, set := range sets {
		sizes[i] = pipe.ZCard(ctx, set.key())
	}
	if _, err := pipe.Exec(ctx); err != nil {
		x.readFailed(err)
		return counts
	}
	for i, size := range sizes {
		counts[i] = max(counts[i], int(size.Val()))
	}
	return counts
}

// reader returns nil while no viewer should wait for Redis.
func (x *redisIndex) reader() redis.UniversalClient {
	x.mu.Lock()
	defer x.mu.Unlock()
	if client := x.client.Load(); client != nil && !time.Now().Before(x.readsResume) {
		return *client
	}
	return nil
}

// findDistant returns peers of other, living edges: those of known that are in
// the set, and any among draw random ones.
func (x *redisIndex) findDistant(set setID, known []string, draw int) []string {
	client := x.reader()
	if client == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), x.timing.redisRead)
	defer cancel()
	peers, err := x.readSet(ctx, client, set, known, draw)
	if err == nil {
		peers, err = x.keepLiving(ctx, client, set, peers)
	}
	if err != nil {
		x.readFailed(err)
		return nil
	}
	return peers
}

// readFailed spares the next viewers the same wait. An outage is the writer's
// to report, but it never sees a server that refuses only reads.
func (x *redisIndex) readFailed(err error) {
	if _, refused := errors.AsType[redis.Error](err); refused {
		x.readWarning.Do(func() {
			x.logger.Warn("Redis refuses to read the index, so viewers meet only those of this edge; "+
				"want Redis 6.2 or later, and a user who may read "+keyPrefix+"*",
				zap.String("address", x.target.String()), zap.String("error", x.target.Explain(err)))
		})
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	x.readsResume = time.Now().Add(x.timing.redisBeat)
}

func (x *redisIndex) readSet(ctx context.Context, client redis.UniversalClient, set setID, known []string, draw int) ([]string, error) {
	var (
		pipe   = client.Pipeline()
		scores = new(redis.FloatSliceCmd)
		drawn  = new(redis.StringSliceCmd)
	)
	if len(known) > 0 {
		scores = pipe.ZMScore(ctx, set.key(), known...)
	}
	if draw > 0 {
		drawn = pipe.ZRandMember(ctx, set.key(), draw)
	}
	if _, err := pipe.Exec(ctx); err != nil {
		return nil, err
	}
	var peers []string
	for i, score := range scores.Val() {
		if score != 0 {
			peers = append(peers, known[i])
		}
	}
	for _, peer := range drawn.Val() {
		if edgeOf(peer) != x.edge && !slices.Contains(peers, peer) {
			peers = append(peers, peer)
		}
	}
	// Redis returns a small set whole, in the order of its scores.
	rand.Shuffle(len(peers), func(i, j int) { peers[i], peers[j] = peers[j], peers[i] })
	return peers, nil
}

// keepLiving drops the peers of edges whose lease has run out, and has them
// removed from the set so that they do not crowd later draws. An edge that was
// only cut off writes them again.
func (x *redisIndex) keepLiving(ctx context.Context, client redis.UniversalClient, set setID, peers []string) ([]string, error) {
	pipe := client.Pipeline()
	leases := make(map[string]*redis.IntCmd)
	for _, peer := range peers {
		if edge := edgeOf(peer); leases[edge] == nil {
			leases[edge] = pipe.Exists(ctx, edgeKey(edge))
		}
	}
	if _, err := pipe.Exec(ctx); err != nil {
		return nil, err
	}
	var living []string
	for _, peer := range peers {
		if leases[edgeOf(peer)].Val() > 0 {
			living = append(living, peer)
		} else {
			x.markChanged(entry{set, peer})
		}
	}
	return living, nil
}
