//go:build slow && unix

package e2e

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/peeredge/peeredge/internal/peer/rehearsal"
	"github.com/peeredge/peeredge/internal/redistest"
)

func TestViewersPlayOnThroughASentinelFailover(t *testing.T) {
	t.Parallel()
	group := redistest.StartSentinel(t)
	wantSharingAcross(t, group.URL(), group.KillPrimary, group.AwaitFailover)
}

func TestViewersPlayOnWhenTheClusterNodeOfTheirSwarmIsLost(t *testing.T) {
	t.Parallel()
	cluster := redistest.StartCluster(t)
	wantSharingAcross(t, cluster.URL(), func() { cluster.KillOwner(swarmKey(t, cluster)) }, cluster.AwaitFailover)
}

// swarmKey returns a key of the one swarm. All of its keys are on one node.
func swarmKey(t *testing.T, cluster *redistest.Cluster) string {
	t.Helper()
	var found atomic.Value
	check(t, cluster.Client().(*redis.ClusterClient).ForEachMaster(bounded(t), func(ctx context.Context, node *redis.Client) error {
		keys, err := node.Keys(ctx, "peeredge:v1:swarm:*").Result()
		if len(keys) > 0 {
			found.Store(keys[0])
		}
		return err
	}))
	if found.Load() == nil {
		t.Fatal("no node holds the swarm")
	}
	return found.Load().(string)
}

func TestViewersPlayOnWhileTheOriginIsDownForLessThanTheirBuffer(t *testing.T) {
	t.Parallel()
	for _, manifest := range []string{"/live.m3u8", "/live.mpd", "/title.m3u8"} {
		t.Run(manifest[1:], func(t *testing.T) {
			t.Parallel()
			streams, address := broadcast(), loopback(freePort(t))
			listen := func() *http.Server {
				listener, err := net.Listen("tcp", address)
				check(t, err)
				server := &http.Server{Handler: streams}
				go server.Serve(listener)
				t.Cleanup(func() { server.Close() })
				return server
			}
			server := listen()
			// With prefetch, a title's viewers would not notice.
			c := serve(t, peeredge("prefetch off"), "reverse_proxy "+address)
			a := newAudience(t, streams)
			a.admit(c.url+manifest, 4)
			a.awaitSharing(4, 1)

			server.Close()
			time.Sleep(behind * time.Second / 2)
			listen()
			a.awaitSharing(4, 1)
		})
	}
}

// followerOrigin adds /live.m3u8?follower, whose viewers are no first fetchers while anybody
// watches /live.m3u8, whatever their uplinks. They are never the first to ask, because that
// playlist is one segment late. And the tracker cannot appoint them to fetch ahead, because
// each of its URLs has a query that they cannot guess.
type followerOrigin struct {
	streams http.Handler
	// guessable leaves the queries out.
	guessable atomic.Bool
}

var liveSegment = regexp.MustCompile(`live(\d+)\.ts`)

func (o *followerOrigin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if !r.URL.Query().Has("follower") {
		o.streams.ServeHTTP(w, r)
		return
	}
	current := httptest.NewRecorder()
	o.streams.ServeHTTP(current, r)
	list := current.Body.String()
	list = list[:max(strings.LastIndex(list, "#EXTINF"), 0)]
	if !o.guessable.Load() {
		list = liveSegment.ReplaceAllString(list, "$0?CMCD=d%3D$1") // CMCD is no part of a cache key
	}
	w.Header().Set("Content-Type", current.Header().Get("Content-Type"))
	io.WriteString(w, list)
}

func TestViewersPlayOnWhenHalfTheirPeersLeaveAtOnce(t *testing.T) {
	t.Parallel()
	// A frozen process closes nothing, like a network that has gone.
	for name, signal := range map[string]syscall.Signal{"killed": syscall.SIGKILL, "frozen": syscall.SIGSTOP} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			streams := broadcast()
			o := &followerOrigin{streams: streams}
			c := proxy(t, newOrigin(t, o.ServeHTTP))
			leavers := c.headless("swarm", "--viewers", "6", "--ramp", "1s", "--duration", "5m", c.url+"/live.m3u8")
			a := newAudience(t, streams)
			a.admit(c.url+"/live.m3u8?follower", 6)
			a.awaitSharing(6, 0) // all that they play comes through the leavers

			check(t, leavers.cmd.Process.Signal(signal))
			o.guessable.Store(true)
			a.awaitSharing(6, 1)
		})
	}
}

// balancer gives each request to the next edge that answers.
type balancer struct {
	edges []*caddy
	// Sockets take turns among themselves, so that each edge has its share.
	requests, sockets atomic.Int64

	mu        sync.Mutex
	connected []time.Time
}

func (b *balancer) RoundTrip(r *http.Request) (response *http.Response, err error) {
	turns := &b.requests
	if r.Header.Get("Upgrade") != "" {
		turns = &b.sockets
		b.mu.Lock()
		b.connected = append(b.connected, time.Now())
		b.mu.Unlock()
	}
	turn := int(turns.Add(1))
	for i := range b.edges {
		attempt := r.Clone(r.Context())
		attempt.URL.Host = loopback(b.edges[(turn+i)%len(b.edges)].port)
		if response, err = client.Transport.RoundTrip(attempt); err == nil {
			break
		}
	}
	return response, err
}

// delaysSince returns how long after t each later socket came.
func (b *balancer) delaysSince(t time.Time) (delays []time.Duration) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, at := range b.connected {
		if at.After(t) {
			delays = append(delays, at.Sub(t))
		}
	}
	return delays
}

func TestViewersOfAKilledEdgeReturnThroughTheBalancerOneByOne(t *testing.T) {
	t.Parallel()
	const viewers = 12
	streams, index := broadcast(), "redis "+redistest.Start(t).URL()
	o := newOrigin(t, streams.ServeHTTP)
	b := &balancer{edges: []*caddy{proxy(t, o, index), proxy(t, o, index)}}
	front := httptest.NewServer(&httputil.ReverseProxy{Transport: b, Rewrite: func(r *httputil.ProxyRequest) { r.Out.URL.Scheme = "http" }})
	t.Cleanup(front.Close)
	a := newAudience(t, streams)
	all := a.admit(front.URL+"/live.m3u8", viewers)
	a.awaitSharing(viewers, 1)

	killed := time.Now()
	b.edges[0].kill()
	eventually(t, "its viewers to return", func() bool { return len(b.delaysSince(killed)) >= viewers/2 })
	all.await("to be connected", func(r rehearsal.Report) bool { return r.Connected == viewers })
	a.awaitSharing(viewers, 1)
	delays := b.delaysSince(killed)
	if first, last := slices.Min(delays), slices.Max(delays); len(delays) != viewers/2 || first < time.Second/2 || last-first < 50*time.Millisecond {
		t.Errorf("they returned after %v: want each once, after a pause of its own", delays)
	}
}
