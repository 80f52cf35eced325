package tracker

import (
	"net/http"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/peeredge/peeredge/internal/wire"
)

// wantFresh joins with fresh, and wants the ticket to be taken or else called stale.
func (c *client) wantFresh(ticket string, taken bool) {
	c.t.Helper()
	c.lastID++
	c.send(&wire.Join{ID: c.lastID, Ticket: ticket, Fresh: true})
	if taken {
		next[*wire.Joined](c)
	} else {
		expect(c, &wire.Refused{ID: c.lastID, Request: "join", Reason: wire.StaleTicket, Swarm: folder("a").Swarm})
	}
}

func TestATicketThatACacheRepeatsIsStale(t *testing.T) {
	onEdge(t, Limits{TicketLifetime: 20 * time.Second}, func(t *testing.T, e *testEdge) {
		a, b := e.connect(), e.connect()
		repeated, old := e.Ticket(folder("a")), e.Ticket(folder("a"))
		a.wantFresh(repeated, true)
		a.wantFresh(repeated, true)
		b.wantFresh(repeated, false)

		time.Sleep(11 * time.Second)
		b.wantFresh(old, false)
		// Released scripts know no other way to a ticket.
		for _, ticket := range []string{repeated, old} {
			b.present(ticket)
			next[*wire.Joined](b)
		}

		time.Sleep(time.Minute)
		e.mu.Lock()
		defer e.mu.Unlock()
		if held := len(e.members.holders); held > 0 {
			t.Errorf("%d tickets are remembered after all memberships have ended", held)
		}
	})
}

func TestAnExpiredTicketLetsNoPageIn(t *testing.T) {
	onEdge(t, Limits{}, func(t *testing.T, e *testEdge) {
		g := folder("a")
		g.Page = "https://www.test"
		options := websocket.DialOptions{
			Subprotocols: []string{wire.Subprotocol, wire.TicketProtocol + e.Ticket(g)}, HTTPHeader: http.Header{"Origin": {g.Page}},
		}
		for _, want := range []int{http.StatusSwitchingProtocols, http.StatusForbidden} {
			ws, response, err := e.dial(Viewer{Site: testSite}, options)
			if response == nil || response.StatusCode != want {
				t.Fatalf("got %v and %v, want status %d", response, err, want)
			}
			if ws != nil {
				ws.CloseNow()
			}
			time.Sleep(e.limits.TicketLifetime)
		}
	})
}
