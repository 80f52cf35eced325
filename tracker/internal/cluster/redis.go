package cluster

import (
	"bytes"
	"encoding/json"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/peeredge/peeredge/internal/bulletin"
	"github.com/peeredge/peeredge/internal/redisconn"
	"github.com/peeredge/peeredge/tracker/internal/abuse"
	"github.com/peeredge/peeredge/tracker/internal/index"
	"github.com/peeredge/peeredge/tracker/internal/ticket"
)

// keyLives is for how many rotations edges honour a key. So tickets stay good everywhere
// through an outage of Redis, and one that a CDN has stored can still be exchanged.
const keyLives = 3

// Config is what a Redis cluster is made from. All of it is required.
type Config struct {
	Target *redisconn.Target
	// Edge is this edge's id.
	Edge   string
	Timing index.Timing
	// KeyRotation is how long this edge signs tickets with one key.
	KeyRotation, TicketLifetime time.Duration
	// Keys and Bans are told those of the other edges.
	Keys   *ticket.Keyring
	Bans   *abuse.Bans
	Logger *zap.Logger
}

// Redis is the Cluster of the edges that name one Redis.
type Redis struct {
	*index.Redis
	cfg        Config
	keys, bans *bulletin.Board
	requests   *digestRequests
	older      olderEdges
	// laterBans paces the news of tickets that banned peers go on presenting.
	laterBans *rate.Limiter
	stop      chan struct{}
	running   sync.WaitGroup
}

// NewRedis returns a cluster that does nothing until Start.
func NewRedis(cfg Config) *Redis {
	c := &Redis{
		Redis:     index.NewRedis(cfg.Target, cfg.Edge, cfg.Timing, cfg.Logger),
		cfg:       cfg,
		requests:  newDigestRequests(),
		laterBans: rate.NewLimiter(1, 16),
		stop:      make(chan struct{}),
	}
	c.keys = c.board("keys", keyLives*cfg.KeyRotation+cfg.TicketLifetime, c.learnKey)
	c.bans = c.board("bans", abuse.QuarantineFor, c.learnBan)
	return c
}

func (c *Redis) board(name string, lifetime time.Duration, receive func(bulletin.Notice)) *bulletin.Board {
	return bulletin.New(bulletin.Config{
		Redis: c.cfg.Target, Name: name, Lifetime: lifetime, Beat: c.cfg.Timing.Beat, Timeout: c.cfg.Timing.Exchange, Receive: receive,
		Failed: func(err error) {
			if redis.HasErrorPrefix(err, "NOPERM") { // an outage is the index's to report
				c.cfg.Logger.Warn("Redis refuses to share "+name, zap.String("error", c.cfg.Target.Explain(err)))
			}
		},
	})
}

// Start implements [Cluster].
func (c *Redis) Start(receive func(Message), refill func()) {
	_, _ = c.keys.Post(c.cfg.Keys.Current()) // the board is empty
	c.Redis.Start(func(text []byte) { c.deliver(text, receive) }, refill)
	c.keys.Start()
	c.bans.Start()
	c.running.Go(c.rotateKeys)
	c.running.Go(c.watchOlderEdges)
}

// Close implements [Cluster].
func (c *Redis) Close() {
	c.Redis.Close()
	close(c.stop)
	c.running.Wait()
	c.keys.Close()
	c.bans.Close()
}

// Index implements [Cluster].
func (c *Redis) Index() index.Index { return c.Redis }

// Alone implements [Cluster].
func (*Redis) Alone() bool { return false }

// Send implements [Cluster].
func (c *Redis) Send(m Message) {
	var text bytes.Buffer
	enc := json.NewEncoder(&text)
	enc.SetEscapeHTML(false) // a signal must stay within its size
	if enc.Encode(m) == nil {
		c.Publish(index.EdgeOf(m.To), text.Bytes())
	}
}

func (c *Redis) deliver(text []byte, receive func(Message)) {
	defer func() {
		// A panic here would end the process, and everyone's playback with it.
		if cause := recover(); cause != nil {
			c.cfg.Logger.Error("message from another edge dropped by a bug; please report it", zap.Any("panic", cause), zap.Stack("stack"))
		}
	}()
	var m Message
	switch {
	case json.Unmarshal(text, &m) != nil:
	case m.Type == TypeDigestReply && m.Reply != nil:
		c.requests.hear(m.From, *m.Reply)
	default:
		receive(m)
	}
}

// ShareBan implements [Cluster].
func (c *Redis) ShareBan(b abuse.Ban) {
	_, _ = c.bans.Post(b) // with the board full, the ban stays this edge's
}

// ShareLaterBan implements [Cluster].
func (c *Redis) ShareLaterBan(b abuse.Ban) {
	if c.laterBans.Allow() {
		c.ShareBan(b)
	}
}

func (c *Redis) learnBan(n bulletin.Notice) {
	var b abuse.Ban
	if !n.Own && json.Unmarshal(n.Body, &b) == nil {
		c.cfg.Bans.Add(b, n.Expires.Add(-abuse.QuarantineFor))
	}
}

func (c *Redis) learnKey(n bulletin.Notice) {
	var key ticket.Key
	if json.Unmarshal(n.Body, &key) != nil || !key.Valid() {
		return
	}
	if key.Naming < ticket.Naming {
		c.older.add(key.Edge, n.Expires)
	}
	c.cfg.Keys.Learn(key, n.Expires)
}

// rotateKeys changes this edge's key until Close. A key is used only once Redis has it
// and the others have had time to read it, so an edge that is cut off keeps the one
// that they know.
func (c *Redis) rotateKeys() {
	rotation, beat := c.cfg.KeyRotation, c.cfg.Timing.Beat
	for wait := rotation; c.pause(wait); {
		next := ticket.NewKey(c.cfg.Edge)
		taken, _ := c.keys.Post(next) // they expire long before the board is full
		select {
		case <-c.stop:
			return
		case <-time.After(rotation):
			wait = 0
			continue
		case <-taken:
		}
		if wait = rotation; c.pause(2 * beat) {
			c.cfg.Keys.Rotate(next, time.Now().Add((keyLives-1)*rotation+c.cfg.TicketLifetime+beat))
		}
	}
}

// pause reports false if the cluster was closed meanwhile.
func (c *Redis) pause(d time.Duration) bool {
	select {
	case <-c.stop:
		return false
	case <-time.After(d):
		return true
	}
}
