//go:build linux

package main

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/peeredge/peeredge/bench/internal/rig"
	"github.com/peeredge/peeredge/internal/manifest"
	reach "github.com/peeredge/peeredge/internal/peer/site"
	"github.com/peeredge/peeredge/internal/streamtest"
)

const (
	segmentBytes = 70_000
	// mainStream is the one that lasts, and has the seed.
	mainStream = "/main/live.m3u8"
)

// site is all the servers.
type site struct {
	streams     *streamtest.Origin
	origin      *httptest.Server
	redis, seed *rig.Process
	index       *redis.Client
	edges       []*edge
}

type edge struct {
	*rig.Process
	admin   string
	config  []byte
	reloads int
}

// startSite returns a site to close, even with an error.
func startSite(ctx context.Context, dir string) (*site, error) {
	s := &site{streams: streamtest.New(2*time.Second, segmentBytes)}
	s.origin = httptest.NewServer(s.streams)
	err := s.startRedis(ctx, filepath.Join(dir, "redis"))
	for _, name := range []string{"first", "second"} {
		if err == nil {
			err = s.startEdge(ctx, filepath.Join(dir, name))
		}
	}
	if err == nil {
		// It listens on nothing, so the edge's address stands in for its own.
		cmd := exec.Command(cmp.Or(os.Getenv("CADDY"), "bin/caddy"), "peeredge", "seed", "--bind", "127.0.0.1", s.edges[0].url(mainStream))
		s.seed, err = rig.Start(ctx, cmd, dir, s.edges[0].Address)
	}
	return s, err
}

func (s *site) startRedis(ctx context.Context, dir string) (err error) {
	if s.redis, err = (rig.Site{Dir: dir}).Redis(ctx); err == nil {
		s.index = redis.NewClient(&redis.Options{Addr: s.redis.Address})
	}
	return err
}

// startEdge gives it tiers so small that both are always evicting.
func (s *site) startEdge(ctx context.Context, dir string) (err error) {
	e := new(edge)
	if e.admin, err = rig.FreeAddress(); err != nil {
		return err
	}
	directives := fmt.Sprintf("peeredge {\nmemory 8MiB\ndisk 16MiB\nstun off\nredis redis://%s\nprefetch {\nsegments 8\n}\n}\nreverse_proxy %s",
		s.redis.Address, s.origin.Listener.Addr())
	if e.Process, err = (rig.Site{Dir: dir}).Caddy(ctx, directives, e.admin); err != nil {
		return err
	}
	s.edges = append(s.edges, e)
	e.config, err = os.ReadFile(filepath.Join(dir, "Caddyfile"))
	return err
}

// fill takes the edges' tiers, catalogs and records of evicted segments to their
// bounds. The viewers would need hours, and until then it would look like a leak.
func (s *site) fill(ctx context.Context) error {
	const titles, segmentsEach = 1000, 5
	for _, e := range s.edges {
		client, err := reach.New(reach.Options{URL: e.url("/")})
		if err != nil {
			return err
		}
		for i := 0; i < titles*(1+segmentsEach) && err == nil; i++ {
			title, file := i/(1+segmentsEach), "title.m3u8"
			if n := i % (1 + segmentsEach); n > 0 {
				file = fmt.Sprintf("title%d.ts", n-1)
			}
			_, _, err = client.Get(ctx, e.url(fmt.Sprintf("/old%d/%s", title, file)), manifest.Range{}, segmentBytes)
		}
		if client.Close(); err != nil {
			return err
		}
	}
	return nil
}

func (s *site) close() {
	if s.seed != nil {
		s.seed.Stop()
	}
	for _, e := range s.edges {
		e.Stop()
	}
	if s.redis != nil {
		_ = s.index.Close() // the server goes next
		s.redis.Stop()
	}
	s.origin.Close()
}

func (e *edge) url(path string) string { return "http://" + e.Address + path }

// reload gives the edge a config that differs from its last.
func (e *edge) reload(ctx context.Context) error {
	e.reloads++
	config := bytes.Replace(e.config, []byte("segments 8"), fmt.Appendf(nil, "segments %d", 8-e.reloads%2), 1)
	_, err := e.ask(ctx, http.MethodPost, "/load", config)
	return err
}

func (e *edge) ask(ctx context.Context, method, path string, caddyfile []byte) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, method, "http://"+e.admin+path, bytes.NewReader(caddyfile))
	if err != nil {
		return "", err
	}
	request.Header.Set("Content-Type", "text/caddyfile")
	request.Close = true // each reload starts another admin server
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return "", fmt.Errorf("%w\n%s", err, e.Log())
	}
	defer response.Body.Close()
	var text strings.Builder
	if _, err = io.Copy(&text, response.Body); err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s: %s", path, response.Status, &text)
	}
	return text.String(), err
}

func (s *site) saveProfiles(ctx context.Context, round int) error {
	if *profile == "" {
		return nil
	}
	err := os.MkdirAll(*profile, 0o755)
	for i, e := range s.edges {
		for _, kind := range []string{"heap", "goroutine"} {
			var data string
			if err == nil {
				data, err = e.ask(ctx, http.MethodGet, "/debug/pprof/"+kind, nil)
			}
			if err == nil {
				err = os.WriteFile(filepath.Join(*profile, fmt.Sprintf("edge%d-%s-%02d.pprof", i+1, kind, round)), []byte(data), 0o644)
			}
		}
	}
	return err
}
