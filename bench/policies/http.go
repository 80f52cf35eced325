//go:build linux

package main

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/peeredge/peeredge/bench/internal/rig"
	"github.com/peeredge/peeredge/internal/sim"
)

const (
	speed = 60
	// Segments are small so that two cores keep up. Only their number matters.
	segmentBytes = 16 << 10
	// varnishOverhead is added to Varnish's budget for each segment, since it counts headers too.
	varnishOverhead = 1 << 10
	connections     = 128
	httpTarget      = 0.70
)

// An origin serves a trace's catalogue as HLS, and counts the segments that it sends.
type origin struct {
	playlists map[string][]byte
	segments  atomic.Int64
}

func playlistPath(s *sim.Segment) string { return fmt.Sprintf("/%d/index.m3u8", s.Stream) }

func newOrigin(t *sim.Trace) *origin {
	o := &origin{playlists: map[string][]byte{}}
	for _, s := range t.Segments {
		text := o.playlists[playlistPath(&s)]
		if text == nil {
			text = fmt.Appendf(nil, "#EXTM3U\n#EXT-X-TARGETDURATION:%.0f\n#EXT-X-PLAYLIST-TYPE:VOD\n", s.Duration.Seconds())
		}
		o.playlists[playlistPath(&s)] = fmt.Appendf(text, "#EXTINF:%g,\n%d.ts\n", s.Duration.Seconds(), s.Index)
	}
	for path, text := range o.playlists {
		o.playlists[path] = append(text, "#EXT-X-ENDLIST\n"...)
	}
	return o
}

var segment = []byte(strings.Repeat("\x47"+strings.Repeat("\xff", 187), segmentBytes/188+1)[:segmentBytes])

func (o *origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, kind := o.playlists[r.URL.Path], "application/vnd.apple.mpegurl"
	if body == nil {
		body, kind = segment, "video/mp2t"
		o.segments.Add(1)
	}
	w.Header().Set("Content-Type", kind)
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	w.Header().Set("Cache-Control", "max-age=86400")
	w.Write(body)
}

func overHTTP(ctx context.Context, dir string) error {
	t, err := sim.Workload{Name: "web", Zipf: 0.47, Seed: *firstSeed, Scale: *scale}.Generate()
	if err != nil {
		return err
	}
	simulated, err := simulate(ctx, t, 0.1, "forecast", "lru", "optimum")
	if err != nil {
		return err
	}
	fmt.Printf("\nWEB over HTTP at %d times real speed, Zipf 0.47, cache 10%%: %d requests, %.0f s for each server\n",
		speed, len(t.Requests), t.Requests[len(t.Requests)-1].At.Seconds()/speed)
	fmt.Printf("  simulated  lru %.3f  forecast %.3f  optimum %.3f\n", simulated["lru"], simulated["forecast"], simulated["optimum"])
	for name := range strings.SplitSeq(*servers, ",") {
		ratio, behind, err := measure(ctx, t, name, filepath.Join(dir, name))
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		closed := simulated.gapClosed(ratio)
		fmt.Printf("  %-9s  %.3f  closes %.1f%%  at worst %v behind", name, ratio, 100*closed, behind.Round(time.Millisecond))
		if name == "peeredge" {
			fmt.Printf("  target %.0f%%  %s", 100*httpTarget, verdict(closed >= httpTarget))
		}
		fmt.Println()
	}
	return nil
}

// measure returns a server's byte hit ratio, as counted at the origin.
func measure(ctx context.Context, t *sim.Trace, name, dir string) (ratio float64, behind time.Duration, err error) {
	o := newOrigin(t)
	upstream := httptest.NewServer(o)
	defer upstream.Close()
	site, room := rig.Site{Dir: dir, Origin: upstream.Listener.Addr().String()}, len(t.Segments)/10
	var server *rig.Process
	switch name {
	case "peeredge":
		server, err = site.Caddy(ctx, fmt.Sprintf("peeredge {\nmemory %d\ndisk off\nprefetch off\nstun off\n}\nreverse_proxy %s", room*segmentBytes, site.Origin), "")
	case "varnish":
		server, err = site.Varnish(ctx, "-s", fmt.Sprint("malloc,", room*(segmentBytes+varnishOverhead)))
	default:
		err = fmt.Errorf("-servers %q: want peeredge or varnish", name)
	}
	if err != nil {
		return 0, 0, err
	}
	defer server.Stop()
	behind, err = drive(ctx, t, "http://"+server.Address)
	return 1 - float64(o.segments.Load())/float64(len(t.Requests)), behind, err
}

// drive sends each request at its time, and returns how late the latest was.
func drive(parent context.Context, t *sim.Trace, site string) (behind time.Duration, err error) {
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: connections}, Timeout: time.Minute}
	defer client.CloseIdleConnections()
	group, ctx := errgroup.WithContext(parent)
	group.SetLimit(connections)
	began := time.Now()
	for _, r := range t.Requests {
		if ctx.Err() != nil {
			break
		}
		early := r.At/speed - time.Since(began)
		time.Sleep(early)
		behind = max(behind, -early)
		s := &t.Segments[r.Segment]
		group.Go(func() error {
			if s.Index == 0 {
				if _, err := rig.Get(ctx, client, site+playlistPath(s)); err != nil {
					return err
				}
			}
			body, err := rig.Get(ctx, client, fmt.Sprintf("%s/%d/%d.ts", site, s.Stream, s.Index))
			if err == nil && len(body) != segmentBytes {
				err = fmt.Errorf("a segment of %d bytes, want %d", len(body), segmentBytes)
			}
			return err
		})
	}
	return behind, cmp.Or(group.Wait(), parent.Err())
}
