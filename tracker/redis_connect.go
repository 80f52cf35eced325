package tracker

import (
	"context"
	"encoding/json"
	"errors"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"
	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"
)

// errRedisURL quotes neither the URL nor the parser, whose errors repeat parts
// of it: in a malformed URL, any part may be the password.
var errRedisURL = errors.New("redis URL is malformed: want redis://[user:password@]host[:port][/db], " +
	"rediss://… or unix:///path, with special characters in the password percent-encoded")

func parseRedisURL(text string) (*redis.Options, error) {
	// A bare # in a password, or a missing //, would parse as another address.
	if u, err := url.Parse(text); err != nil || u.Fragment != "" || u.Opaque != "" {
		return nil, errRedisURL
	}
	options, err := redis.ParseURL(text)
	if err != nil {
		return nil, errRedisURL
	}
	options.ContextTimeoutEnabled = true
	// stayConnected does the retrying. A repeated command could deliver twice.
	options.MaxRetries, options.DialerRetries = -1, 1
	options.DisableIdentity = true
	options.MaintNotificationsConfig = &maintnotifications.Config{Mode: maintnotifications.ModeDisabled}
	return options, nil
}

// silenceGoRedis stops the library's line on stderr for each failed dial. Its
// logger is global, so it is left alone unless Redis is used.
var silenceGoRedis = sync.OnceFunc(func() { redis.SetLogger(silence{}) })

type silence struct{}

func (silence) Printf(context.Context, string, ...any) {}

// stayConnected connects again after each failure, and logs an outage once.
func (x *redisIndex) stayConnected(ctx context.Context) {
	silenceGoRedis()
	logger := x.logger.With(zap.String("address", x.options.Addr))
	warned := false
	for {
		err := x.connect(ctx, func() {
			warned = false
			logger.Info("sharing the tracker's index through Redis")
		})
		if ctx.Err() != nil {
			return
		}
		if !warned {
			warned = true
			logger.Warn("Redis is unavailable, so viewers meet only those of this edge until it is back; check the redis option and the server",
				zap.String("error", x.redact(err)))
		}
		// Signals go stale, and checkDistantPartners makes up for the rest.
		x.takeOutbox()
		select {
		case <-ctx.Done():
			return
		case <-time.After(x.timing.redisBeat):
		}
	}
}

// redact hides the password, which Redis quotes if it does not know AUTH.
func (x *redisIndex) redact(err error) string {
	if x.options.Password == "" {
		return err.Error()
	}
	return strings.ReplaceAll(err.Error(), x.options.Password, "[password]")
}

// connect uses one client until it fails or ctx ends. The edge announces itself
// only once its inbox is open, so that no envelope is sent to it in vain.
func (x *redisIndex) connect(ctx context.Context, connected func()) error {
	options, timeout := *x.options, x.timing.redisExchange
	options.DialTimeout, options.ReadTimeout, options.WriteTimeout = timeout, timeout, timeout
	client := redis.NewClient(&options)
	defer client.Close()
	inbox := client.Subscribe(ctx, inboxChannel(x.edge))
	defer inbox.Close()
	if _, err := inbox.ReceiveTimeout(ctx, timeout); err != nil {
		return err
	}
	w := redisWriter{redisIndex: x, client: client}
	if err := w.beat(ctx); err != nil {
		return err
	}
	// A server that takes the lease and refuses the entries is no recovery.
	if err := w.flush(ctx); err != nil {
		return err
	}
	x.client.Store(client)
	defer x.client.Store(nil)
	connected()

	group, groupCtx := errgroup.WithContext(ctx)
	group.Go(func() error { return w.run(groupCtx) })
	group.Go(func() error { return x.readInbox(groupCtx, inbox) })
	<-groupCtx.Done()
	_ = inbox.Close() // ends the read, which does not watch its context
	err := group.Wait()
	if ctx.Err() != nil {
		w.resign()
	}
	return err
}

// readInbox hears at least this edge's own beats, so silence means a dead
// connection.
func (x *redisIndex) readInbox(ctx context.Context, inbox *redis.PubSub) error {
	for {
		received, err := inbox.ReceiveTimeout(ctx, x.timing.redisLease)
		if err != nil {
			return err
		}
		var e envelope
		if m, ok := received.(*redis.Message); ok && json.Unmarshal([]byte(m.Payload), &e) == nil {
			x.receive(e)
		}
	}
}
