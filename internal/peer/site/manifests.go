package site

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/peeredge/peeredge/internal/manifest"
	"github.com/peeredge/peeredge/internal/wire"
)

const (
	maxManifests = 12
	// showRounds bounds one attempt. Each round reads the manifests once more than the last,
	// so that a balancer that takes turns does not send them all to one edge.
	showRounds = 4
	// showPause follows an attempt that brought no ticket, since some files are in no manifest.
	showPause = time.Minute
)

// manifests are those that a client has read, in the order of their first reading.
type manifests struct {
	mu        sync.Mutex
	addresses []string
	notBefore time.Time
}

// NoteManifest remembers a manifest for [Client.TicketAfter].
func (c *Client) NoteManifest(address string) {
	m := &c.manifests
	m.mu.Lock()
	defer m.mu.Unlock()
	if !slices.Contains(m.addresses, address) {
		m.addresses = append(slices.Clone(m.addresses[max(len(m.addresses)+1-maxManifests, 0):]), address)
	}
}

// TicketAfter returns the ticket of a segment's reply. If the edge had not seen the manifest,
// as after a restart or behind a balancer, it shows the edge the manifests and asks again.
func (c *Client) TicketAfter(ctx context.Context, reply *Reply, address string, part manifest.Range) string {
	if reply.Header.Get(wire.MissingHeader) != wire.MissingManifest {
		return reply.Ticket()
	}
	addresses := c.manifests.take(time.Now())
	for round := 1; round <= showRounds && len(addresses) > 0; round++ {
		// Any error here comes again with the viewer's own next request.
		for _, listing := range slices.Repeat(addresses, round) {
			_, _, _ = c.Get(ctx, listing, manifest.Range{}, manifest.DefaultBytes)
		}
		if ticket, _ := c.Ticket(ctx, address, part); ticket != "" {
			c.manifests.endPause()
			return ticket
		}
	}
	return ""
}

// take returns the addresses and starts the pause, or nothing during a pause.
func (m *manifests) take(now time.Time) []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	if now.Before(m.notBefore) {
		return nil
	}
	m.notBefore = now.Add(showPause)
	return m.addresses
}

func (m *manifests) endPause() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.notBefore = time.Time{}
}
