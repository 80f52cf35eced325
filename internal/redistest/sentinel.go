package redistest

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
)

const masterName = "main"

// Sentinel is a primary, its replica, and the sentinel that watches them. One
// sentinel is its own quorum, so no election can be split.
type Sentinel struct {
	t                         testing.TB
	primary, replica, watcher *Server
}

// StartSentinel returns a group that is ready to fail over, once.
func StartSentinel(t testing.TB) *Sentinel {
	t.Helper()
	g := &Sentinel{t: t, primary: Start(t, ruleArgs()...)}
	g.replica = Start(t, append(ruleArgs(), "--replicaof", "127.0.0.1", strconv.Itoa(g.primary.port))...)
	awaitReplication(g.replica)
	file := filepath.Join(t.TempDir(), "sentinel.conf")
	g.watcher = start(t, func(port string) []string {
		config := fmt.Sprintf("bind 127.0.0.1\nport %s\nrequirepass %s\nsentinel monitor %[3]s 127.0.0.1 %[4]d 1\n"+
			"sentinel down-after-milliseconds %[3]s 2000\nsentinel failover-timeout %[3]s 5000\n", port, Password, masterName, g.primary.port)
		if err := os.WriteFile(file, []byte(config), 0o600); err != nil {
			t.Fatal(err)
		}
		return []string{file, "--sentinel"}
	})
	g.watcher.url = "redis://:" + Password + "@%s"
	client := g.watcher.Client()
	await(t, "the sentinel knows the replica", func() bool {
		return strings.Contains(fmt.Sprint(client.Do(t.Context(), "sentinel", "replicas", masterName).Val()), "master-link-status:ok")
	})
	return g
}

func awaitReplication(replica *Server) {
	client := replica.Client()
	await(replica.t, "the replica follows its primary", func() bool {
		return strings.Contains(client.Info(replica.t.Context(), "replication").Val(), "master_link_status:up")
	})
}

// URL returns what the redis option would be set to.
func (g *Sentinel) URL() string { return g.url(login) }

func (g *Sentinel) url(login string) string {
	return "redis+sentinel://" + login + g.watcher.Addr() + "/" + masterName + "?sentinel_password=" + Password
}

// Client returns a client with all rights, which is closed when the test ends.
func (g *Sentinel) Client() redis.UniversalClient { return connect(g.t, g.url("")) }

// KillPrimary kills the primary, as a crash would, and does not wait for the failover.
func (g *Sentinel) KillPrimary() { g.primary.Stop() }

// AwaitFailover returns once the sentinel names the replica as the primary.
func (g *Sentinel) AwaitFailover() {
	g.t.Helper()
	client := g.watcher.Client()
	await(g.t, "the replica is promoted", func() bool {
		address, _ := client.Do(g.t.Context(), "sentinel", "get-master-addr-by-name", masterName).StringSlice()
		return strings.Join(address, ":") == g.replica.Addr()
	})
}
