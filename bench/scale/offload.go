//go:build linux

package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/peeredge/peeredge/bench/internal/rig"
	"github.com/peeredge/peeredge/internal/peer"
	"github.com/peeredge/peeredge/internal/peer/rehearsal"
	"github.com/peeredge/peeredge/internal/peer/rtc"
	"github.com/peeredge/peeredge/internal/peer/site"
)

const (
	leastOffload = 0.97
	uplink       = 20_000_000 / 8
)

// offload counts for itself: what the edge sends passes a relay, and each segment
// that reaches a player is compared with the origin's.
func offload(ctx context.Context, dir string, s *score) error {
	o := newOrigin()
	defer o.Close()
	edge, err := rig.Site{Dir: dir}.Caddy(ctx, "peeredge {\nstun off\n}\nreverse_proxy "+o.address(), "")
	if err != nil {
		return err
	}
	defer edge.Stop()
	wire, err := newMeter(edge.Address)
	if err != nil {
		return err
	}
	defer wire.Close()
	network, err := rtc.New(rtc.Options{Bind: netip.MustParseAddr("127.0.0.1")})
	if err != nil {
		return err
	}
	defer network.Close()

	var played, wrong atomic.Int64
	type count struct{ sent, played, seconds float64 }
	var first, last count
	report, err := rehearse(ctx, rehearsal.Options{
		Site: site.Options{URL: "http://" + wire.Addr().String() + "/live.m3u8"}, Linker: network.Link,
		Viewers: *viewers, Duration: 100 * time.Second, Ramp: 20 * time.Second, UploadBytesPerSecond: uplink,
		Played: func(url string, d peer.Delivery) {
			played.Add(int64(len(d.Data)))
			if !bytes.Equal(d.Data, o.bytesAt(url)) {
				wrong.Add(1)
			}
		},
		Progress: func(r rehearsal.Report) {
			if last = (count{float64(wire.sent.Load()), float64(played.Load()), r.Seconds}); !r.Steady {
				first = last
			}
		},
	})
	if err != nil {
		return err
	}
	if last.played == first.played {
		return errors.New("nothing was played in the steady part")
	}
	steady := 1 - (last.sent-first.sent)/(last.played-first.played)
	fmt.Printf("%d headless viewers of a live stream: %d kbit/s in %s segments, over WebRTC on loopback, with 20 Mbit/s uplinks.\n", *viewers, *bitrate, *segment)
	s.judge(fmt.Sprintf("offload in the last %.0f s", last.seconds-first.seconds), fmt.Sprintf("%.1f%%", 100*steady), "at least 97%", steady >= leastOffload)
	s.show(fmt.Sprintf("offload in all %.0f s, arrivals included", last.seconds), fmt.Sprintf("%.1f%%", 100*(1-last.sent/last.played)))
	s.judge("segments unlike the origin's", strconv.FormatInt(wrong.Load(), 10), "0", wrong.Load() == 0)
	s.judge("stalls", strconv.Itoa(report.Stalls), "0", report.Stalls == 0)
	judgePlayed(s, report, *viewers)
	s.show("start-up", report.StartUp.String())
	return nil
}

// judgePlayed is needed since a viewer that never starts has no stall.
func judgePlayed(s *score, r rehearsal.Report, viewers int) {
	s.judge("viewers that started, and segments skipped", fmt.Sprintf("%d and %d", r.Started, r.Skipped), "all, and none", r.Started == viewers && r.Skipped == 0)
}

func rehearse(ctx context.Context, o rehearsal.Options) (rehearsal.Report, error) {
	progress := o.Progress
	o.Progress = func(r rehearsal.Report) {
		if *verbose && int(r.Seconds)%5 == 0 {
			fmt.Println(r.Line())
		}
		progress(r)
	}
	report, err := rehearsal.Run(ctx, o)
	if *verbose && report.Viewers > 0 {
		fmt.Print(report)
	}
	return report, errors.Join(err, ctx.Err())
}

// meter relays TCP to the edge, and counts every byte that comes back.
type meter struct {
	net.Listener
	sent atomic.Int64
}

func newMeter(edge string) (*meter, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	m := &meter{Listener: listener}
	go func() {
		for {
			viewer, err := m.Accept()
			if err != nil {
				return
			}
			go m.relay(viewer, edge)
		}
	}()
	return m, nil
}

func (m *meter) relay(viewer net.Conn, address string) {
	defer viewer.Close()
	edge, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	go func() {
		defer edge.Close()
		_, _ = io.Copy(edge, viewer) // either side's end is the connection's
	}()
	_, _ = io.Copy(io.MultiWriter(m, viewer), edge)
}

func (m *meter) Write(b []byte) (int, error) {
	m.sent.Add(int64(len(b)))
	return len(b), nil
}
