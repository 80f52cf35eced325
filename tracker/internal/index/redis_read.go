package index

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"
	"go.uber.org/zap"
)

const (
	// readsPerSecond bounds the exchanges that one edge's viewers cause, and
	// appraisalsPerSecond the further commands in those that name many segments.
	// Past either, a viewer gets what this edge knows.
	readsPerSecond, appraisalsPerSecond = 10_000, 10_000
	// maxSlowReads in a row count as a failure, since one message may take several.
	maxSlowReads = 2
)

// reader returns nil while no viewer should wait for Redis.
func (x *Redis) reader() redis.UniversalClient {
	x.mu.Lock()
	defer x.mu.Unlock()
	if client := x.client.Load(); client != nil && !time.Now().Before(x.readsResume) {
		return *client
	}
	return nil
}

// Ready reports whether Redis is up, and has not just been slow.
func (x *Redis) Ready() bool { return x.reader() != nil }

// read runs an exchange that a viewer waits for, unless Redis is down or has just
// been slow. A failure spares the next viewers the same wait.
func (x *Redis) read(exchange func(context.Context, redis.UniversalClient) error) {
	client := x.reader()
	if client == nil || !x.reads.Allow() {
		return
	}
	began := time.Now()
	ctx, cancel := context.WithTimeout(context.Background(), x.timing.Read)
	defer cancel()
	err := exchange(ctx, client)
	if err == nil && time.Since(began) < x.timing.Read*2/5 {
		x.slowReads.Store(0)
		return
	}
	if err == nil && x.slowReads.Add(1) < maxSlowReads {
		return
	}
	// An outage is the writer's to report, but it never sees a server that refuses only reads.
	if _, refused := errors.AsType[redis.Error](err); refused {
		x.readWarning.Do(func() {
			x.logger.Warn("Redis refuses to read the index, so viewers meet only those of this edge; "+
				"want Redis 6.2 or later, and a user who may read "+keyPrefix+"*",
				zap.String("address", x.target.String()), zap.String("error", x.target.Explain(err)))
		})
	}
	x.logger.Debug("Redis is slow or failing, so this edge reads nothing from it for a moment", zap.Duration("took", time.Since(began)))
	x.mu.Lock()
	defer x.mu.Unlock()
	x.readsResume = time.Now().Add(x.timing.Beat)
}

func (x *Redis) mayReadMany(keys int) bool {
	return keys > 0 && x.appraisals.AllowN(time.Now(), keys-1)
}

// Count implements [Index].
func (x *Redis) Count(sets ...SetID) []int {
	counts := x.local.Count(sets...)
	if !x.mayReadMany(len(sets)) {
		return counts
	}
	x.read(func(ctx context.Context, client redis.UniversalClient) error {
		pipe, sizes := client.Pipeline(), make([]*redis.IntCmd, len(sets))
		for i, set := range sets {
			sizes[i] = pipe.ZCard(ctx, set.key())
		}
		_, err := pipe.Exec(ctx)
		for i, size := range sizes {
			counts[i] = max(counts[i], int(size.Val()))
		}
		return err
	})
	return counts
}

// FindRemote returns peers of other, living edges: those of known that are in
// the set, and any among draw random ones.
func (x *Redis) FindRemote(set SetID, known []string, draw int) (living []string) {
	x.read(func(ctx context.Context, client redis.UniversalClient) error {
		peers, err := x.readSet(ctx, client, set, known, draw)
		if err == nil {
			err = x.checkLeases(ctx, client, peers)
		}
		if err != nil {
			return err
		}
		for _, peer := range peers {
			if x.leases.Contains(EdgeOf(peer)) {
				living = append(living, peer)
			} else {
				// So that it does not crowd later draws. An edge that was only cut off writes it again.
				x.markChanged(entry{set, peer})
			}
		}
		return nil
	})
	return living
}

func (x *Redis) readSet(ctx context.Context, client redis.UniversalClient, set SetID, known []string, draw int) ([]string, error) {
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
		if EdgeOf(peer) != x.edge && !slices.Contains(peers, peer) {
			peers = append(peers, peer)
		}
	}
	// Redis returns a small set whole, in the order of its scores.
	rand.Shuffle(len(peers), func(i, j int) { peers[i], peers[j] = peers[j], peers[i] })
	return peers, nil
}

// checkLeases leaves in x.leases those of the peers' edges that have one. A lease
// that was seen is believed for a beat.
func (x *Redis) checkLeases(ctx context.Context, client redis.UniversalClient, peers []string) error {
	pipe, leases := client.Pipeline(), make(map[string]*redis.IntCmd)
	for _, peer := range peers {
		edge := EdgeOf(peer)
		if seen, _ := x.leases.Get(edge); leases[edge] == nil && time.Since(seen) >= x.timing.Beat {
			leases[edge] = pipe.Exists(ctx, edgeKey(edge))
		}
	}
	if _, err := pipe.Exec(ctx); err != nil {
		return err
	}
	for edge, lease := range leases {
		if lease.Val() > 0 {
			x.leases.Add(edge, time.Now())
		} else {
			x.leases.Remove(edge)
		}
	}
	return nil
}

// AnyHasLease reports whether one of the edges has its lease. It is not known while Redis is away.
func (x *Redis) AnyHasLease(edges ...string) (leased, known bool) {
	x.read(func(ctx context.Context, client redis.UniversalClient) error {
		err := x.checkLeases(ctx, client, edges)
		known = err == nil
		leased = known && slices.ContainsFunc(edges, x.leases.Contains)
		return err
	})
	return leased, known
}

// Claim takes a name for this edge, for a while. It reports whether
// another edge was first, and by how much. Without Redis, none was.
func (x *Redis) Claim(name SetID, lifetime time.Duration) (age time.Duration, lost bool) {
	x.read(func(ctx context.Context, client redis.UniversalClient) error {
		pipe := client.Pipeline()
		pipe.SetNX(ctx, name.key(), x.edge, lifetime)
		holder, left := pipe.Get(ctx, name.key()), pipe.PTTL(ctx, name.key())
		if _, err := pipe.Exec(ctx); err != nil && !errors.Is(err, redis.Nil) {
			return err
		}
		age, lost = lifetime-left.Val(), holder.Err() == nil && holder.Val() != x.edge
		return nil
	})
	return age, lost
}
