package e2e

import (
	"context"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/peeredge/peeredge/internal/redistest"
	"github.com/peeredge/peeredge/internal/wire"
)

// edgeOn starts an edge whose config has a placeholder for the Redis password.
func edgeOn(t *testing.T, redisURL string, o *origin, options ...string) *caddy {
	t.Helper()
	c := newCaddy(t)
	c.global, c.env = "debug", []string{"REDIS_PASSWORD=" + redistest.Password}
	options = append(options, "prefetch off", "redis "+strings.ReplaceAll(redisURL, redistest.Password, "{env.REDIS_PASSWORD}"))
	c.write(c.site(peeredge(options...), o.proxy()))
	c.start()
	t.Cleanup(func() { lacks(t, c.log.String(), redistest.Password) })
	return c
}

// enterWith returns once c honours a ticket, which may be another edge's.
func enterWith(t *testing.T, c *caddy, ticket string) (p *peer, swarm string) {
	t.Helper()
	p = connect(t, c.url+"/.peeredge/ws")
	eventually(t, "the ticket to be honoured", func() bool {
		time.Sleep(pause)
		swarm = p.join(ticket).Swarm
		return swarm != ""
	})
	return p, swarm
}

// pause keeps a test that repeats a message within the tracker's rate.
const pause = 20 * time.Millisecond

func (p *peer) awaitFound(path string, holders int) (found message) {
	p.t.Helper()
	eventually(p.t, strconv.Itoa(holders)+" holders of "+path, func() bool {
		time.Sleep(pause)
		found = p.lookUp(path)
		return found.Type == "found" && len(found.Holders) == holders
	})
	return found
}

// redisBeat is how long an edge believes its list of a swarm's edges.
const redisBeat = 2 * time.Second

// missedADeadline reports whether c has ever given up on Redis or on another edge.
func (c *caddy) missedADeadline() bool {
	return c.logged("Redis is slow") != nil || c.logged("Redis is unavailable") != nil || c.logged("did not send digests in time") != nil
}

// lengthen gives a film so many segments.
func lengthen(f files, folder string, segments int) {
	var names []string
	for i := range segments {
		names = append(names, segment(i))
		f[folder+"/"+segment(i)] = noise(folder+segment(i), segmentBytes)
	}
	f[folder+"/index.m3u8"] = playlist(names...)
}

type redisLayout interface {
	URL() string
	Client() redis.UniversalClient
}

func TestTwoEdgesAreOneSystemOnEachKindOfRedis(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(*testing.T) redisLayout{
		"TLS":      func(t *testing.T) redisLayout { return redistest.StartSecure(t) },
		"Sentinel": func(t *testing.T) redisLayout { return redistest.StartSentinel(t) },
		"Cluster":  func(t *testing.T) redisLayout { return redistest.StartCluster(t) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f, layout := film("", "/film", "/other"), start(t)
			lengthen(f, "/film", int(patience/redisBeat)+filmSegments)
			originA, originB := newOrigin(t, f.ServeHTTP), newOrigin(t, f.ServeHTTP)
			a, b := edgeOn(t, layout.URL(), originA), edgeOn(t, layout.URL(), originB)
			lacks(t, get(t, "http://"+a.admin+"/config/").text(), redistest.Password)

			holder, swarm := enter(t, a.url, "/film", f)
			enter(t, a.url, "/other", f)
			hold := func(path string) (ticket string) {
				ticket = warm(t, a.url+path, f[path]).ticket()
				holder.say(`{"type":"lookup","id":2,"url":%q,"want":true}`, path)
				holder.say(`{"type":"publish","swarm":%q,"segment":%q}`, swarm, holder.await("found").Segment)
				return ticket
			}

			// B has served nothing yet.
			guest, _ := enterWith(t, b, hold("/film/seg1.ts"))
			guest.awaitFound("/film/seg1.ts", 1)
			equal(t, "answer about another title", guest.lookUp("/other/seg0.ts").Reason, string(wire.Unknown))

			// Now B knows the title, and could fetch. It may do so only after it has missed a
			// deadline, as on a busy machine, and must then do without for a later segment.
			local, _ := enter(t, b.url, "/film", f)
			last := 1
			eventually(t, "a segment that B describes without a fetch", func() bool {
				last++
				path := "/film/" + segment(last)
				hold(path)
				time.Sleep(redisBeat) // B may have listed the swarm's edges before Redis knew of A
				local.awaitFound(path, 1)
				if originB.asked(path) != nil && !b.missedADeadline() {
					t.Fatalf("B fetched %s, though A holds it and nothing was late", path)
				}
				return originB.asked(path) == nil
			})

			equal(t, "output", a.purge(a.url+"/film/seg0.ts"), "purged: 1\nother edges: sent\n")
			b.awaitLog(`"url":"` + loopback(b.port) + `/film/seg0.ts","purged":1`)
			get(t, b.url+"/film/seg0.ts").is(f["/film/seg0.ts"]).miss()
			get(t, b.url+"/film/index.m3u8").status(http.StatusOK)

			wantVersionedKeysThatExpire(t, layout.Client())
			lacks(t, a.log.String()+b.log.String(), "NOPERM")
		})
	}
}

func wantVersionedKeysThatExpire(t *testing.T, client redis.UniversalClient) {
	t.Helper()
	servers := []redis.UniversalClient{client}
	if cluster, ok := client.(*redis.ClusterClient); ok {
		found := make(chan redis.UniversalClient, 3)
		check(t, cluster.ForEachMaster(t.Context(), func(_ context.Context, c *redis.Client) error { found <- c; return nil }))
		servers = []redis.UniversalClient{<-found, <-found, <-found}
	}
	eventually(t, "an access record, and a prefix and an expiry on each key", func() (recorded bool) {
		for _, server := range servers {
			for _, key := range server.Keys(t.Context(), "*").Val() {
				if !strings.HasPrefix(key, "peeredge:v1:") || server.TTL(t.Context(), key).Val() == -1 {
					return false
				}
				recorded = recorded || strings.Contains(key, ":wants:")
			}
		}
		return recorded
	})
}

func TestAnotherEdgesSingleTicketCoversOnlyItsSegment(t *testing.T) {
	t.Parallel()
	f, url, each := film("", "/film"), redistest.Start(t).URL(), block("peers", "authorize_each")
	o := newOrigin(t, f.ServeHTTP)
	a, b := edgeOn(t, url, o, each), edgeOn(t, url, o, each)
	for _, c := range []*caddy{a, b} {
		enter(t, c.url, "/film", f)
	}
	guest, _ := enterWith(t, b, warm(t, a.url+"/film/seg1.ts", f["/film/seg1.ts"]).ticket())
	guest.awaitFound("/film/seg1.ts", 0)
	equal(t, "answer about a segment that both edges hold", guest.lookUp("/film/seg0.ts").Reason, string(wire.Unknown))
}

func TestAPurgeReachesAnEdgeThatWasStoppedOnce(t *testing.T) {
	t.Parallel()
	f, url := film("", "/film", "/other"), redistest.Start(t).URL()
	o := newOrigin(t, f.ServeHTTP)
	a, b := newCaddy(t), newCaddy(t)
	for _, c := range []*caddy{a, b} {
		c.url = "http://video.test:" + strconv.Itoa(c.port)
		c.write(block(c.url, peeredge("redis "+url, "peers off"), o.proxy()))
		c.start()
	}
	store := func(c *caddy, folder string) {
		get(t, c.url+folder+"/index.m3u8").status(http.StatusOK)
		warm(t, c.url+folder+"/seg0.ts", f[folder+"/seg0.ts"])
		storedFile(t, c.cacheDir(), f[folder+"/seg0.ts"])
	}
	store(a, "/film")
	store(b, "/film")
	store(b, "/other")
	b.kill()
	contains(t, a.purge("--stream", a.url+"/film/index.m3u8"), "sent")

	b.start() // it has the stream on disk, and has forgotten its manifest
	b.awaitLog("applied a shared purge")
	get(t, b.url+"/film/seg0.ts").miss()
	get(t, b.url+"/other/seg0.ts").hit()

	store(b, "/film")
	b.kill()
	b.start()
	a.purge(a.url + "/other/seg0.ts")
	contains(t, b.awaitLog("applied a shared purge"), "/other/seg0.ts")
	get(t, b.url+"/film/seg0.ts").hit()
}

func TestAPurgeKeepsToItsSiteUnderAnyHost(t *testing.T) {
	t.Parallel()
	f, url := film("", "/film"), redistest.Start(t).URL()
	o, edges := newOrigin(t, f.ServeHTTP), map[string]*caddy{"one": newCaddy(t), "two": newCaddy(t)}
	at := func(name, host string) string {
		return "http://" + name + "." + host + ":" + strconv.Itoa(edges[name].port)
	}
	for name, c := range edges {
		c.write(block(at(name, "films.test"), peeredge("redis "+url, "site films"), o.proxy()),
			block(at(name, "news.test"), peeredge("redis "+url, "site news"), o.proxy()))
		c.start()
	}
	for _, host := range []string{"films.test", "news.test"} {
		warm(t, at("two", host)+"/film/seg0.ts", f["/film/seg0.ts"])
	}
	edges["one"].purge("--prefix", at("one", "films.test")+"/film/")
	edges["two"].awaitLog(`"purged":1`)
	get(t, at("two", "films.test")+"/film/seg0.ts").miss()
	get(t, at("two", "news.test")+"/film/seg0.ts").hit()
}

func TestEdgesCatchUpWhenRedisComesAndAReloadKeepsTheirViewers(t *testing.T) {
	t.Parallel()
	f, server := film("", "/film"), redistest.StartSecure(t)
	server.Stop()
	o := newOrigin(t, f.ServeHTTP)
	a, b := edgeOn(t, server.URL(), o), edgeOn(t, server.URL(), o)
	holder, swarm := enter(t, a.url, "/film", f)
	other, _ := enter(t, b.url, "/film", f)
	holder.say(`{"type":"publish","swarm":%q,"segment":%q}`, swarm, holder.lookUp("/film/seg0.ts").Segment)
	warm(t, b.url+"/film/seg1.ts", f["/film/seg1.ts"])
	contains(t, a.purge(a.url+"/film/seg1.ts"), "queued")
	a.reload()
	b.reload()

	server.Restart()
	other.awaitFound("/film/seg0.ts", 1)
	b.awaitLog(`"purged":1`)
	get(t, b.url+"/film/seg1.ts").miss()
	a.reload()
	b.reload()
	other.awaitFound("/film/seg0.ts", 1)
	equal(t, "warnings of the outage", len(a.logged("Redis is unavailable")), 1)
}

func TestQueuedPurgesThatAReloadDropsAreLogged(t *testing.T) {
	t.Parallel()
	f, server := film("", "/film"), redistest.Start(t)
	server.Stop()
	o := newOrigin(t, f.ServeHTTP)
	a := edgeOn(t, server.URL(), o)
	contains(t, a.purge(a.url+"/film/seg1.ts"), "queued")
	a.write(block(a.url, peeredge(), o.proxy()))
	a.reload()
	a.awaitLog("queued purges never reached Redis")
}

func TestTwoEdgesExample(t *testing.T) {
	t.Parallel()
	streams, redisURL := broadcast(), redistest.Start(t).URL()
	o := newOrigin(t, byOwnName(streams.ServeHTTP))
	run := func(c *caddy, name string, env ...string) {
		file, err := filepath.Abs("../examples/two-edges/" + name + ".Caddyfile")
		check(t, err)
		text, err := os.ReadFile(file)
		check(t, err)
		equal(t, name+" formatted", c.succeed("fmt", file), string(text))
		c.config, c.env = file, env
		c.start()
	}
	edges, balancer := []*caddy{newCaddy(t), newCaddy(t)}, newCaddy(t)
	for _, c := range edges {
		run(c, "edge", "REDIS_URL="+redisURL, "ORIGIN="+o.address(), "PORT="+strconv.Itoa(c.port), "STUN="+loopback(freePort(t)))
		c.awaitLog("sharing the tracker's index")
	}
	run(balancer, "balancer", "SITE="+balancer.url, "EDGES="+loopback(edges[0].port)+" "+loopback(edges[1].port))

	viewers := newAudience(t, streams)
	viewers.admit(balancer.url+"/live.m3u8", 8)
	viewers.awaitSharing(8, 1)
}
