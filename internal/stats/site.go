package stats

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
	"go.uber.org/zap"

	"github.com/peeredge/peeredge/internal/redisconn"
)

const (
	publishEvery = 5 * time.Second
	// An edge is down once its figures are downAfter old.
	downAfter = 4 * publishEvery
	// keptFor lets a stopped edge's bytes count for as long as any range reaches back.
	keptFor = 31 * 24 * time.Hour
	// maxEdges, those last heard of, are in a report.
	maxEdges = 128
	// redisWait bounds an exchange, and one read serves all reports for readLasts.
	redisWait = time.Second
	readLasts = 2 * time.Second

	keyPrefix  = redisconn.KeyPrefix + "stats:"
	nameKeyKey = keyPrefix + "name-key"
)

func edgesKey(site string) string     { return keyPrefix + "edges:{" + url.QueryEscape(site) + "}" }
func statementKey(edge string) string { return keyPrefix + "edge:{" + url.QueryEscape(edge) + "}" }

func (d *statement) up(now time.Time) bool { return !d.Stopped && now.Sub(d.At) < downAfter }

// An exchange is a Redis through which the edges of some sites see each other's figures.
type exchange struct {
	target *redisconn.Target
	sites  []string
	// up says that the latest write succeeded.
	up atomic.Bool

	// writer belongs to the goroutine that publishes, and reading guards the rest.
	writer, reader connection
	reading        sync.Mutex
	readAt         time.Time
	read           []*statement
	readErr        error
}

// A connection is opened when it is needed, and anew after a failure, which is how it
// follows a failover.
type connection struct{ client redis.UniversalClient }

func (c *connection) use(ctx context.Context, target *redisconn.Target, work func(context.Context, redis.Cmdable) error) error {
	if c.client == nil {
		c.client = target.Open(redisWait)
	}
	ctx, cancel := context.WithTimeout(ctx, redisWait)
	defer cancel()
	err := work(ctx, c.client)
	if err != nil {
		c.close()
	}
	return err
}

func (c *connection) close() {
	if c.client != nil {
		_ = c.client.Close()
		c.client = nil
	}
}

// Share makes reports cover all edges that name one of these sites to the same Redis.
// It writes in the background until stop has returned.
func (s *Stats) Share(target *redisconn.Target, sites []string) (stop func()) {
	x := &exchange{target: target, sites: sites}
	s.mu.Lock()
	s.exchanges = append(slices.Clone(s.exchanges), x)
	s.mu.Unlock()

	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		s.publish(x, false)
		repeat(ctx, publishEvery, func() { s.publish(x, false) })
	})
	return func() {
		cancel()
		running.Wait()
		s.mu.Lock()
		s.exchanges = slices.DeleteFunc(slices.Clone(s.exchanges), func(other *exchange) bool { return other == x })
		last := len(s.exchanges) == 0
		s.mu.Unlock()
		if x.up.Load() {
			s.publish(x, last)
		}
		x.writer.close()
		x.reading.Lock()
		defer x.reading.Unlock()
		x.reader.close()
		x.readAt = time.Now().Add(keptFor) // so that no late report opens it again
	}
}

func (s *Stats) publish(x *exchange, stopped bool) {
	now := time.Now()
	d := s.statement(now)
	d.Stopped = stopped
	s.addHoldings(d, d.busiest(streamsWithHoldings)...)
	d.pack()
	text, _ := json.Marshal(d) // it holds only text and finite numbers

	err := x.writer.use(context.Background(), x.target, func(ctx context.Context, client redis.Cmdable) error {
		replaced, err := x.write(ctx, client, d.Edge, text, now)
		if s.yieldID(d, replaced); err != nil {
			return err
		}
		return s.agreeOnKey(ctx, client)
	})
	// It is the tracker that warns of an outage.
	if wasUp := x.up.Swap(err == nil); wasUp && err != nil {
		s.logger.Info("other edges' dashboards lack this edge until Redis takes its figures again", zap.String("error", x.target.Explain(err)))
	}
}

// agreeOnKey has all edges take the oldest key, so that they give a stream the same name.
func (s *Stats) agreeOnKey(ctx context.Context, client redis.Cmdable) error {
	var oldest *redis.StringSliceCmd
	_, err := client.Pipelined(ctx, func(p redis.Pipeliner) error {
		p.ZAdd(ctx, nameKeyKey, redis.Z{Member: string(s.currentKey())})
		p.ZRemRangeByRank(ctx, nameKeyKey, 1, -1)
		p.Expire(ctx, nameKeyKey, keptFor)
		oldest = p.ZRange(ctx, nameKeyKey, 0, 0)
		return nil
	})
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, key := range oldest.Val() {
		s.useKey(min(s.key, nameKey(key)))
	}
	return err
}

// yieldID takes a new id if an older edge that is still running writes under this
// one. That happens when a data directory is copied, as in a machine's image.
func (s *Stats) yieldID(own *statement, replaced string) {
	var other struct{ Started, At time.Time }
	if json.Unmarshal([]byte(replaced), &other) != nil || !other.Started.Before(own.Started) || !other.At.After(own.Started) {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.id == own.Edge {
		s.id = newID()
		s.logger.Warn("another edge has a copy of this one's peeredge-stats folder, so their earlier bytes count twice; leave that folder out of images")
	}
}

func (x *exchange) write(ctx context.Context, client redis.Cmdable, edge string, statement []byte, now time.Time) (replaced string, _ error) {
	var before *redis.StringCmd
	commands, _ := client.Pipelined(ctx, func(p redis.Pipeliner) error {
		before = p.Get(ctx, statementKey(edge))
		p.Set(ctx, statementKey(edge), statement, keptFor)
		for _, site := range x.sites {
			key := edgesKey(site)
			p.ZAdd(ctx, key, redis.Z{Member: edge, Score: float64(now.Unix())})
			p.ZRemRangeByScore(ctx, key, "-inf", strconv.FormatInt(now.Add(-keptFor).Unix(), 10))
			p.ZRemRangeByRank(ctx, key, 0, -maxEdges-1)
			p.Expire(ctx, key, keptFor)
		}
		return nil
	})
	// Each reply has its own error, and the first write replaces nothing.
	for _, command := range commands {
		if err := command.Err(); err != nil && !errors.Is(err, redis.Nil) {
			return "", err
		}
	}
	return before.Val(), nil
}

// otherEdges returns their statements, which nobody may change, and the state of Redis.
func (s *Stats) otherEdges(ctx context.Context) (others []*statement, state string) {
	s.mu.Lock()
	exchanges, self, key := s.exchanges, s.id, s.key
	s.mu.Unlock()
	if len(exchanges) == 0 {
		return nil, "off"
	}
	byEdge, state := map[string]*statement{}, "up"
	for _, x := range exchanges {
		statements, err := x.statements(ctx)
		if err != nil {
			state = "down"
		}
		for _, d := range statements {
			byEdge[d.Edge] = d
		}
	}
	delete(byEdge, self)
	for _, edge := range slices.Sorted(maps.Keys(byEdge)) {
		others = append(others, key.upgradeStatement(byEdge[edge]))
	}
	return others[:min(len(others), maxEdges-1)], state
}

func (x *exchange) statements(ctx context.Context) ([]*statement, error) {
	x.reading.Lock()
	defer x.reading.Unlock()
	if time.Since(x.readAt) >= readLasts {
		// Others are waiting for this read, whatever becomes of its own request.
		x.readErr = x.reader.use(context.WithoutCancel(ctx), x.target, func(ctx context.Context, client redis.Cmdable) (err error) {
			x.read, err = x.fetch(ctx, client)
			return err
		})
		x.readAt = time.Now()
	}
	return x.read, x.readErr
}

func (x *exchange) fetch(ctx context.Context, client redis.Cmdable) (statements []*statement, err error) {
	edges := map[string]bool{}
	for _, site := range x.sites {
		ids, err := client.ZRange(ctx, edgesKey(site), -maxEdges, -1).Result()
		if err != nil {
			return nil, err
		}
		for _, id := range ids {
			edges[id] = true
		}
	}
	// Each reply has its own error, and a missing key is no failure.
	replies, _ := client.Pipelined(ctx, func(p redis.Pipeliner) error {
		for id := range edges {
			p.Get(ctx, statementKey(id))
		}
		return nil
	})
	for _, reply := range replies {
		text, err := reply.(*redis.StringCmd).Bytes()
		if err != nil && !errors.Is(err, redis.Nil) {
			return nil, err
		}
		if d := parseStatement(text); d != nil {
			statements = append(statements, d)
		}
	}
	return statements, nil
}

// parseStatement returns nil for what this release cannot read.
func parseStatement(text []byte) *statement {
	var d statement
	if json.Unmarshal(text, &d) != nil || d.Version != statementVersion {
		return nil
	}
	maps.DeleteFunc(d.Streams, func(_ string, own *streamStatement) bool { return own == nil })
	d.unpack()
	return &d
}
