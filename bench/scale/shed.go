//go:build linux

package main

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/peeredge/peeredge/bench/internal/rig"
	"github.com/peeredge/peeredge/internal/peer/rehearsal"
	"github.com/peeredge/peeredge/internal/peer/site"
	"github.com/peeredge/peeredge/internal/wire"
)

// shed brings twice as many viewers as the tracker may hold, and fetches a segment each second meanwhile.
func shed(ctx context.Context, dir string, s *score) error {
	o := newOrigin()
	defer o.Close()
	e, err := startEdge(ctx, dir, o, fmt.Sprintf("limits {\nconnections %d\nconnections_per_address %d\n}", *few, 4**few))
	if err != nil {
		return err
	}
	defer e.Stop()
	var asked, served int
	var longest time.Duration
	report, err := rehearse(ctx, rehearsal.Options{
		Site: site.Options{URL: "http://" + e.Address + "/live.m3u8"}, TrackerOnly: true, Viewers: 2 * *few, Ramp: 6 * time.Second, Duration: 20 * time.Second,
		Progress: func(rehearsal.Report) {
			url, began := fmt.Sprintf("http://%s/%d.ts", e.Address, o.made()-1), time.Now()
			data, err := rig.Get(ctx, http.DefaultClient, url)
			longest = max(longest, time.Since(began))
			if asked++; err == nil && bytes.Equal(data, o.bytesAt(url)) {
				served++
			}
		},
	})
	if err != nil {
		return err
	}
	fmt.Printf("%d viewers at a tracker whose limit is %d. Those that are refused back off and try again.\n", 2**few, *few)
	s.judge("connections held at the limit", strconv.Itoa(report.Connected), strconv.Itoa(*few), report.Connected == *few)
	s.judge("refusals", named(report.Troubles), "all "+string(wire.TrackerFull), len(report.Troubles) == 1 && report.Troubles[string(wire.TrackerFull)] >= *few)
	s.judge("segments served meanwhile", fmt.Sprintf("%d of %d, the slowest in %d ms", served, asked, longest.Milliseconds()), "all", served == asked && asked > 0)
	s.show("lookups of those admitted", report.Lookup.String())
	return nil
}
