//go:build linux

package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/peeredge/peeredge/internal/peer/rehearsal"
	"github.com/peeredge/peeredge/internal/peer/site"
)

const fleetEdges = 4

// fleet counts Redis's commands where they include all that edges say to each other.
func fleet(ctx context.Context, dir string, s *score) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	o := newOrigin()
	defer o.Close()
	redis, err := startRedis(ctx, filepath.Join(dir, "redis"))
	if err != nil {
		return err
	}
	defer redis.close()
	n := fleetEdges * *few
	options := fmt.Sprintf("limits {\nconnections_per_address %d\n}\nredis redis://%s", n, redis.Address)
	var edges []string
	for i := range fleetEdges {
		e, err := startEdge(ctx, filepath.Join(dir, strconv.Itoa(i)), o, options)
		if err != nil {
			return err
		}
		defer e.Stop()
		edges = append(edges, e.Address)
		go poll(ctx, e.Address, edges[0])
	}
	var turn atomic.Int64
	dial := func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, edges[turn.Add(1)%fleetEdges])
	}

	var first, last reading
	var failure error
	ramp := time.Duration(n) * time.Second / arrivalsPerSecond
	report, err := rehearse(ctx, rehearsal.Options{
		Site: site.Options{URL: "http://" + edges[0] + "/live.m3u8", Dial: dial}, TrackerOnly: true, Viewers: n, Ramp: ramp, Duration: ramp + afterArrivals,
		Progress: func(r rehearsal.Report) {
			commands, err := redis.commands(ctx)
			if last, failure = (reading{at: time.Now(), commands: commands}), cmp.Or(failure, err); !r.Steady {
				first = last
			}
		},
	})
	if err = cmp.Or(err, failure); err != nil {
		return err
	}
	if first.at.IsZero() || last == first {
		return errors.New("the steady part was not measured: the machine is too busy")
	}
	fmt.Printf("%d connections in one live swarm of %s segments, spread over %d edges.\n", n, *segment, fleetEdges)
	s.judge("connections held on all edges", strconv.Itoa(report.Connected), "all", report.Connected == n)
	s.show("refused, missed or unanswered", named(report.Troubles))
	s.show("Redis commands a viewer a second", fmt.Sprintf("%.2f", float64(last.commands-first.commands)/float64(n)/last.at.Sub(first.at).Seconds()))
	s.show("lookups", report.Lookup.String())
	return nil
}

// poll stands for an edge's players. These viewers read the playlist only once between
// them, and an edge gives tickets only for what it has seen listed.
func poll(ctx context.Context, address, host string) {
	for more := true; more; more = site.Sleep(ctx, 100*time.Millisecond) {
		request, _ := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+address+"/live.m3u8", nil) // the URL is well formed
		request.Host = host
		// An edge that fails shows in the report.
		if response, err := http.DefaultClient.Do(request); err == nil {
			_, _ = io.Copy(io.Discard, response.Body)
			response.Body.Close()
		}
	}
}
