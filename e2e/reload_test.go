package e2e

import (
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
)

func TestAReloadLosesNothingAndDropsNoViewer(t *testing.T) {
	t.Parallel()
	for _, disk := range []string{"disk 1GiB", "disk off"} {
		t.Run(disk, func(t *testing.T) {
			t.Parallel()
			f, rest := film("", "/film", "/slow"), make(gate)
			o := newOrigin(t, f.pausing("/slow/seg0.ts", rest))
			c := proxy(t, o, disk)
			holder, swarm := enter(t, c.url, "/film", f)
			holder.say(`{"type":"publish","swarm":%q,"segment":%q}`, swarm, holder.lookUp("/film/seg0.ts").Segment)
			download := open(t, c.url+"/slow/seg0.ts").Body
			readExactly(t, download, f["/slow/seg0.ts"][:segmentBytes/2])

			c.write(c.site(peeredge(disk, "memory 64MiB", "policy lru"), o.proxy(), "header X-Config new"),
				block(fmt.Sprintf("http://other.test:%d", freePort(t)), peeredge(disk), o.proxy()))
			c.reload()

			get(t, c.url+"/film/seg0.ts").is(f["/film/seg0.ts"]).hit().has("X-Config", "new")
			late := open(t, c.url+"/slow/seg0.ts").Body
			close(rest)
			readExactly(t, download, f["/slow/seg0.ts"][segmentBytes/2:])
			readExactly(t, late, f["/slow/seg0.ts"])
			warm(t, c.url+"/slow/seg0.ts", f["/slow/seg0.ts"])
			o.wantAsked("/slow/seg0.ts", 1)

			equal(t, "lookup on the old socket", holder.lookUp("/film/seg0.ts").Type, "found")
			newcomer, sameSwarm := enter(t, c.url, "/film", f)
			equal(t, "swarm", sameSwarm, swarm)
			equal(t, "holders", len(newcomer.lookUp("/film/seg0.ts").Holders), 1)
		})
	}
}

func TestADownloadInSlicesGoesOnAfterAReload(t *testing.T) {
	t.Parallel()
	f := files{"/film.mp4": noise("film", 48*mebibyte)}
	c := proxy(t, newOrigin(t, f.ServeHTTP))

	download := open(t, c.url+"/film.mp4", "Range: bytes=1000-").Body
	readExactly(t, download, f["/film.mp4"][1000:2000])
	c.reload()
	readExactly(t, download, f["/film.mp4"][2000:])
}

func TestARefusedReloadChangesNothing(t *testing.T) {
	t.Parallel()
	f := film("", "/film")
	o := newOrigin(t, f.ServeHTTP)
	c := proxy(t, o, "disk off")
	p, _ := enter(t, c.url, "/film", f)

	// The origin holds this port, so the config fails only once it starts.
	c.write(c.site(peeredge("disk off", "memory 1KiB"), o.proxy()), block("http://"+o.address(), "respond 204"))
	contains(t, c.fail("reload", "--config", c.config, "--address", c.admin), "address already in use")

	get(t, c.url+"/film/seg0.ts").is(f["/film/seg0.ts"]).hit()
	warm(t, c.url+"/film/seg3.ts", f["/film/seg3.ts"])
	equal(t, "lookup", p.lookUp("/film/seg3.ts").Type, "found")
}

func TestReloadsUnderLoadServeRightBytes(t *testing.T) {
	t.Parallel()
	f := film("", "/a", "/b", "/c")
	o := newOrigin(t, f.ServeHTTP)
	c := proxy(t, o, "memory 500000", "disk off")
	// An answer that has begun must end well. Caddy itself may close a connection that it has not yet read from.
	var answers atomic.Int64
	view := func(path string) {
		if got := attempt(t, client, request(t, http.MethodGet, c.url+path, "")); got.Response != nil {
			got.is(f[path])
			answers.Add(1)
		}
	}
	for range 5 {
		var viewers sync.WaitGroup
		for range 4 {
			viewers.Go(func() {
				for range 10 {
					for path := range f {
						if path != "/page.html" {
							view(path)
						}
					}
				}
			})
		}
		c.reload()
		viewers.Wait()
	}
	equal(t, "any viewer was answered", answers.Load() > 0, true)
}

func TestAReloadThatEndsACacheLetsItsViewersFinish(t *testing.T) {
	t.Parallel()
	for name, directive := range map[string]string{"another folder": peeredge("disk 1GiB moved"), "no directive": ""} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f, rest := film("", "/film"), make(gate)
			f["/film.mp4"] = noise("film", 48*mebibyte)
			o := newOrigin(t, f.pausing("/film/seg0.ts", rest))
			c := proxy(t, o, "memory 4MiB")
			filling, sliced := open(t, c.url+"/film/seg0.ts").Body, open(t, c.url+"/film.mp4", "Range: bytes=1000-").Body

			c.write(c.site(directive, o.proxy()))
			c.reload()
			close(rest)
			readExactly(t, filling, f["/film/seg0.ts"])
			readExactly(t, sliced, f["/film.mp4"][1000:])
			get(t, c.url+"/film/seg1.ts").is(f["/film/seg1.ts"])
		})
	}
}

func TestAStopFinishesDownloadsAndWaitsForNoSocketOrPrefetch(t *testing.T) {
	t.Parallel()
	f, rest, never := film("", "/film", "/slow"), make(gate), make(gate)
	o := newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/film/seg1.ts" {
			never.wait(r)
		}
		f.pausing("/slow/seg0.ts", rest)(w, r)
	})
	c := proxy(t, o)
	enter(t, c.url, "/film", f)
	o.await("/film/seg1.ts")
	download := open(t, c.url+"/slow/seg0.ts").Body

	check(t, c.process.Signal(syscall.SIGTERM))
	c.awaitLog("servers shutting down")
	close(rest)
	readExactly(t, download, f["/slow/seg0.ts"])
	eventually(t, "Caddy to exit", func() bool { return !c.running() })
	contains(t, c.log.String(), `"exit_code":0`)

	c.start()
	get(t, c.url+"/film/seg0.ts").is(f["/film/seg0.ts"]).hit()
}
