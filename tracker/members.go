package tracker

import (
	"slices"
	"time"

	"github.com/peeredge/peeredge/internal/wire"
	"github.com/peeredge/peeredge/tracker/internal/abuse"
	"github.com/peeredge/peeredge/tracker/internal/bounded"
	"github.com/peeredge/peeredge/tracker/internal/index"
	"github.com/peeredge/peeredge/tracker/internal/ticket"
)

// members lets peers into swarms and out of them, and lists what they offer there.
type members struct {
	*registry
	distributor *distributor
	pairer      *pairer
	keys        *ticket.Keyring
	bans        *abuse.Bans
	// holders finds, by its serial, the membership that rests on a ticket. registry.mu guards it.
	holders map[uint64]*membership
}

func (ms *members) join(p *peer, req *wire.Join) {
	tk, ok := ms.keys.Verify(p.site, req.Ticket)
	forOtherPage := p.page != "" && tk.Page != p.page
	switch {
	case !ok:
		p.socket.Send(&wire.Refused{ID: req.ID, Request: req.Type(), Reason: wire.BadTicket})
	case req.Fresh && (forOtherPage || ms.isStale(p, &tk)):
		p.socket.Send(&wire.Refused{ID: req.ID, Request: req.Type(), Reason: wire.StaleTicket, Swarm: ticket.SwarmName(tk.Grant) + p.group})
	case !time.Now().Before(tk.Expires):
		p.socket.Send(&wire.Refused{ID: req.ID, Request: req.Type(), Reason: wire.ExpiredTicket})
	case forOtherPage, !ms.admits(p, &tk), p.refuses(tk.Grant):
		p.socket.Send(&wire.Refused{ID: req.ID, Request: req.Type(), Reason: wire.BadTicket})
	default:
		ms.pairer.findPartners(ms.enter(p, &tk, req))
	}
}

// isStale reports whether tk looks as if it came out of a cache: another viewer holds
// it, or it is too old to put off the next renewal.
func (ms *members) isStale(p *peer, tk *ticket.Ticket) bool {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	holder := ms.holders[tk.Serial]
	heldByOther := holder != nil && holder.peer != p
	return heldByOther || time.Until(tk.Expires) < 2*ms.notice()
}

// releaseTickets needs registry.mu.
func (ms *members) releaseTickets(m *membership) {
	for _, held := range m.tickets {
		if ms.holders[held.Serial] == m {
			delete(ms.holders, held.Serial)
		}
	}
}

// admits notes that p presented tk, unless that is a banned peer's ticket. Presenting
// one is no offence: a cache in front of the edge gives one ticket to many viewers.
func (ms *members) admits(p *peer, tk *ticket.Ticket) bool {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	if p.banned {
		b := abuse.Ban{Tickets: []uint64{tk.Serial}}
		ms.bans.Add(b, time.Now())
		ms.cluster.ShareLaterBan(b)
	} else if ms.bans.HasTicket(tk.Serial) {
		return false
	}
	if !slices.Contains(p.serials, tk.Serial) {
		p.serials = bounded.Append(p.serials, tk.Serial, maxSerials)
	}
	return true
}

// enter starts or renews the membership that tk is for.
func (ms *members) enter(p *peer, tk *ticket.Ticket, req *wire.Join) *membership {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	name := ticket.SwarmName(tk.Grant) + p.group
	m := p.membership(name)
	if m == nil {
		if len(p.memberships) == maxSwarms {
			ms.endMembership(p, p.memberships[0], wire.Replaced)
		}
		m = &membership{peer: p, granted: tk.Swarm, single: tk.Single, partners: make(map[string]int)}
		m.timer = time.AfterFunc(ms.limits.TicketLifetime, func() { ms.review(p, m) })
		ms.addMember(index.SwarmID{Site: p.site, Name: name}, m)
	}
	m.passive = req.Passive
	ms.relist(m)
	p.memberships = append(without(p.memberships, m), m)
	p.noTicket.Stop()

	ms.releaseTickets(m)
	m.keep(tk)
	for _, held := range m.tickets {
		ms.holders[held.Serial] = m
	}
	if tk.Expires.After(m.expires) {
		m.expires = tk.Expires
		m.timer.Reset(time.Until(m.expires) - ms.notice())
	}
	p.socket.Send(&wire.Joined{
		ID: req.ID, Swarm: name, ExpiresInMs: time.Until(m.expires).Milliseconds(), Single: m.single, ICEServers: ms.credentials(p),
	})
	return m
}

// notice is how long before a membership ends its viewer is asked to renew.
func (ms *members) notice() time.Duration { return ms.limits.TicketLifetime / 4 }

// review runs when a membership is due for its notice or its end. A renewal
// may have come in between, so it goes by the clock.
func (ms *members) review(p *peer, m *membership) {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	switch left := time.Until(m.expires); {
	case m.ended:
	case left <= 0:
		ms.endMembership(p, m, wire.Expired)
	case left <= ms.notice():
		p.socket.Send(&wire.Expiring{Swarm: m.swarm.Name, ExpiresInMs: left.Milliseconds()})
		m.timer.Reset(left)
	default:
		m.timer.Reset(left - ms.notice())
	}
}

func (ms *members) leave(p *peer, req *wire.Leave) {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	if m := p.membership(req.Swarm); m != nil {
		ms.endMembership(p, m, wire.LeftSwarm)
	}
}

// endMembership takes with it all that p had in the swarm. It needs registry.mu.
func (ms *members) endMembership(p *peer, m *membership, reason wire.Reason) {
	m.ended = true
	m.timer.Stop()
	ms.releaseTickets(m)
	for partner := range m.partners {
		ms.pairer.unpair(p, m, partner, reason)
	}
	ms.withdraw(p, func(pub publication) bool { return pub.membership == m })
	for i := range p.described {
		if d := &p.described[i]; d.membership == m {
			ms.distributor.stopRelaying(d, gaveUp)
		}
	}
	ms.relist(m)
	ms.removeMember(m)
	p.described = slices.DeleteFunc(p.described, func(d description) bool { return d.membership == m })
	p.memberships = without(p.memberships, m)
	if len(p.memberships) == 0 {
		p.noTicket.Reset(ms.timing.noTicket)
	}
	if reason != wire.Gone {
		p.socket.Send(&wire.Left{Swarm: m.swarm.Name, Reason: reason})
	}
}
