package e2e

import (
	"bytes"
	"context"
	"fmt"
	"net/netip"
	"sync"
	"testing"
	"time"

	headless "github.com/peeredge/peeredge/internal/peer"
	"github.com/peeredge/peeredge/internal/peer/rehearsal"
	"github.com/peeredge/peeredge/internal/peer/rtc"
	"github.com/peeredge/peeredge/internal/peer/site"
	"github.com/peeredge/peeredge/internal/streamtest"
)

// behind is how many of a broadcast's one-second segments a live viewer has in its buffer.
const behind = 8

// broadcast returns live and on-demand streams whose segments have two blocks.
func broadcast() *streamtest.Origin { return streamtest.New(time.Second, segmentBytes) }

// audience is headless viewers with real WebRTC links. It fails the test if one
// of them stalls, skips a segment or gets a byte that is not the origin's.
type audience struct {
	t       *testing.T
	streams *streamtest.Origin
	network *rtc.Network

	mu       sync.Mutex
	segments map[string]*showing
}

// showing counts the viewers that played one segment, and those of them that needed an edge for it.
type showing struct {
	first           time.Time
	viewers, copies int
}

func newAudience(t *testing.T, streams *streamtest.Origin) *audience {
	t.Helper()
	network, err := rtc.New(rtc.Options{Bind: netip.MustParseAddr("127.0.0.1")})
	check(t, err)
	t.Cleanup(network.Close)
	return &audience{t: t, streams: streams, network: network, segments: map[string]*showing{}}
}

// party is the viewers that came together.
type party struct {
	t    *testing.T
	size int
	// leave ends their viewing, and judges it. The end of the test does so too.
	leave func()

	mu     sync.Mutex
	latest rehearsal.Report
}

// admit returns once n more viewers play the stream at url, and have reached the tracker.
func (a *audience) admit(url string, n int) *party {
	a.t.Helper()
	p := &party{t: a.t, size: n}
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		report, err := rehearsal.Run(ctx, rehearsal.Options{
			Site: site.Options{URL: url}, Linker: a.network.Link, Viewers: n, Duration: time.Hour, Ramp: time.Second,
			Behind: behind, Played: a.played, Progress: p.note,
		})
		if err != nil {
			a.t.Errorf("viewers of %s: %v", url, err)
		} else if report.Stalls > 0 || report.Skipped > 0 || report.Started != n || a.t.Failed() {
			a.t.Errorf("viewers of %s:\n%s", url, report)
		}
	})
	p.leave = func() { stop(); running.Wait() }
	a.t.Cleanup(p.leave)
	p.await("to start", func(r rehearsal.Report) bool { return r.Started == n && r.Connected == n })
	return p
}

func (p *party) note(r rehearsal.Report) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.latest = r
}

// await returns once a report that is made from now on meets the condition.
func (p *party) await(what string, met func(rehearsal.Report) bool) {
	p.t.Helper()
	p.note(rehearsal.Report{})
	eventually(p.t, fmt.Sprintf("%d viewers %s", p.size, what), func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		return p.latest.Media != nil && met(p.latest)
	})
}

func (a *audience) played(url string, d headless.Delivery) {
	if !bytes.Equal(d.Data, a.streams.Segment(url)) {
		a.t.Errorf("%s: a player got %d bytes that are not the origin's", url, len(d.Data))
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	name := (headless.Address{URL: url}).Lookup().URL // the same on every edge
	if a.segments[name] == nil {
		a.segments[name] = &showing{first: time.Now()}
	}
	s := a.segments[name]
	if s.viewers++; d.FromPeers < int64(len(d.Data)) {
		s.copies++
	}
}

// awaitSharing returns once two segments that nobody has played yet have each
// reached this many viewers, with at most so many copies from the edges.
func (a *audience) awaitSharing(viewers, copies int) {
	a.t.Helper()
	since := time.Now()
	eventually(a.t, fmt.Sprintf("segments to reach %d viewers from %d copies", viewers, copies), func() bool {
		a.mu.Lock()
		defer a.mu.Unlock()
		shared := 0
		for _, s := range a.segments {
			if s.first.After(since) && s.viewers == viewers && s.copies <= copies {
				shared++
			}
		}
		return shared >= 2
	})
}
