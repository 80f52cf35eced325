//go:build linux

package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http/httptest"
	"net/http/httputil"
	"net/netip"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/peeredge/peeredge/bench/internal/rig"
	"github.com/peeredge/peeredge/internal/peer"
	"github.com/peeredge/peeredge/internal/peer/rehearsal"
	"github.com/peeredge/peeredge/internal/peer/rtc"
	"github.com/peeredge/peeredge/internal/peer/site"
)

const acrossViewers, leastOffloadAcross = 8, 0.8

// across sends each request to the next of two edges. So a viewer's manifest, ticket
// and tracker are on different edges as often as not.
func across(ctx context.Context, dir string, s *score) error {
	o := newOrigin()
	defer o.Close()
	redis, err := startRedis(ctx, filepath.Join(dir, "redis"))
	if err != nil {
		return err
	}
	defer redis.close()
	var edges []string
	for i := range 2 {
		directives := "peeredge {\nstun off\nredis redis://" + redis.Address + "\n}\nreverse_proxy " + o.address()
		edge, err := rig.Site{Dir: filepath.Join(dir, strconv.Itoa(i))}.Caddy(ctx, directives, "")
		if err != nil {
			return err
		}
		defer edge.Stop()
		edges = append(edges, edge.Address)
	}
	balancer := httptest.NewServer(roundRobin(edges))
	defer balancer.Close()
	network, err := rtc.New(rtc.Options{Bind: netip.MustParseAddr("127.0.0.1")})
	if err != nil {
		return err
	}
	defer network.Close()

	var wrong atomic.Int64
	report, err := rehearse(ctx, rehearsal.Options{
		Site: site.Options{URL: balancer.URL + "/live.m3u8"}, Linker: network.Link, Progress: func(rehearsal.Report) {},
		Viewers: acrossViewers, Duration: 90 * time.Second, Ramp: 8 * time.Second, UploadBytesPerSecond: uplink,
		Played: func(url string, d peer.Delivery) {
			if !bytes.Equal(d.Data, o.bytesAt(url)) {
				wrong.Add(1)
			}
		},
	})
	if err != nil {
		return err
	}
	if report.SteadyOffload == nil {
		return errors.New("nothing was played in the steady part")
	}
	fmt.Printf("%d headless live viewers behind a round-robin balancer, on two edges with Redis. One swarm cannot pass 87.5%%, nor two 75%%.\n", acrossViewers)
	s.judge("offload on two edges, steady part", fmt.Sprintf("%.1f%%", 100**report.SteadyOffload), "at least 80%", *report.SteadyOffload >= leastOffloadAcross)
	s.judge("stalls and wrong segments on two edges", fmt.Sprintf("%d and %d", report.Stalls, wrong.Load()), "none", report.Stalls == 0 && wrong.Load() == 0)
	judgePlayed(s, report, acrossViewers)
	return nil
}

func roundRobin(edges []string) *httputil.ReverseProxy {
	var turn atomic.Int64
	return &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) {
		r.Out.URL.Scheme, r.Out.URL.Host = "http", edges[int(turn.Add(1))%len(edges)]
	}}
}
