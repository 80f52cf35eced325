package redistest

import (
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
)

const shards, slots = 3, 16384

// Cluster is three primaries with a replica each.
type Cluster struct {
	t testing.TB
	// nodes holds the primaries, and then their replicas in the same order.
	nodes   []*Server
	clients []redis.UniversalClient
	// lost is the shard whose primary was killed.
	lost int
}

// StartCluster returns a Cluster that is ready to lose a primary.
func StartCluster(t testing.TB) *Cluster {
	t.Helper()
	c, buses := &Cluster{t: t}, make([]int, 2*shards)
	for i := range buses {
		dir := t.TempDir()
		node := start(t, func(port string) []string {
			buses[i], _ = freePort() // without one the server fails, and is tried again
			return slices.Concat(plain(dir, port), ruleArgs(), strings.Fields(ClusterRule), []string{
				"--cluster-enabled", "yes", "--cluster-port", strconv.Itoa(buses[i]), "--cluster-node-timeout", "2000",
				"--cluster-replica-validity-factor", "0", "--repl-ping-replica-period", "1",
			})
		})
		c.nodes, c.clients = append(c.nodes, node), append(c.clients, node.Client())
		c.do(i, "set-config-epoch", i+1)
		if i < shards {
			c.do(i, "addslotsrange", i*slots/shards, (i+1)*slots/shards-1)
		}
		for j := range i {
			c.do(i, "meet", "127.0.0.1", c.nodes[j].port, buses[j])
		}
	}
	for i := range shards {
		id := c.do(i, "myid")
		await(t, "the replica has met its primary", func() bool { return c.clients[shards+i].Do(t.Context(), "cluster", "replicate", id).Err() == nil })
	}
	for _, replica := range c.nodes[shards:] {
		awaitReplication(replica)
	}
	c.awaitAgreement(shards)
	return c
}

func (c *Cluster) do(node int, args ...any) string {
	c.t.Helper()
	reply, err := c.clients[node].Do(c.t.Context(), append([]any{"cluster"}, args...)...).Text()
	if err != nil {
		c.t.Fatalf("cluster %v: %v", args, err)
	}
	return reply
}

// awaitAgreement waits until each living node serves, and knows of so many replicas.
func (c *Cluster) awaitAgreement(replicas int) {
	c.t.Helper()
	for i, node := range c.nodes {
		if node.cmd == nil {
			continue
		}
		await(c.t, "the nodes agree", func() bool {
			return strings.Contains(c.do(i, "info"), "cluster_state:ok") && strings.Count(c.do(i, "nodes"), "slave") == replicas
		})
	}
}

// URL returns what the redis option would be set to.
func (c *Cluster) URL() string { return "redis+cluster://" + login + addresses(c.nodes[:shards]) }

// Client returns a client with all rights, which is closed when the test ends.
func (c *Cluster) Client() redis.UniversalClient {
	return connect(c.t, "redis+cluster://"+addresses(c.nodes))
}

// KillOwner kills the primary that holds key, as a crash would, and does not wait
// for the failover. It may be called once.
func (c *Cluster) KillOwner(key string) {
	c.t.Helper()
	slot, err := c.clients[0].ClusterKeySlot(c.t.Context(), key).Result()
	if err != nil {
		c.t.Fatal(err)
	}
	for int(slot) >= (c.lost+1)*slots/shards {
		c.lost++
	}
	c.nodes[c.lost].Stop()
}

// AwaitFailover returns once the dead primary's replica has taken its place.
func (c *Cluster) AwaitFailover() {
	c.t.Helper()
	c.awaitAgreement(shards - 1)
}
