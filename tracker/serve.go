package tracker

import (
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/peeredge/peeredge/internal/stats"
	"github.com/peeredge/peeredge/internal/wire"
	"github.com/peeredge/peeredge/internal/worth"
	"github.com/peeredge/peeredge/tracker/internal/conn"
	"github.com/peeredge/peeredge/tracker/internal/index"
	"github.com/peeredge/peeredge/tracker/internal/network"
)

// Serve upgrades r to a viewer's WebSocket, or answers with an HTTP error. It
// returns once the Tracker has taken the connection over, so nothing of the
// request or of its server is kept.
func (t *Tracker) Serve(w http.ResponseWriter, r *http.Request, v Viewer) {
	v = v.withDefaults()
	page := t.ticketedPage(r, v)
	s, err := conn.Upgrade(w, r, conn.Options{
		MessageBytes: t.limits.MessageBytes, MessagesPerSecond: t.limits.messageRate(v), Stats: t.stats,
		PageOrigins: v.PageOrigins, AnyOrigin: page != "",
	})
	if err != nil {
		t.logger.Debug("tracker connection not upgraded", zap.Error(err))
		return
	}
	if reason := t.admit(s, v, page, t.stats.CohortsOf(v.counted(r))); reason != "" {
		t.logger.Debug("tracker connection refused", zap.String("reason", string(reason)))
		s.Close(reason)
		s.Finish()
	}
}

// ticketedPage returns the origin of a page on another host, if its handshake shows a
// live ticket that the media's CORS let it read. PageOrigins, if set, decide alone.
func (t *Tracker) ticketedPage(r *http.Request, v Viewer) string {
	origin := r.Header.Get("Origin")
	_, host, _ := strings.Cut(origin, "://")
	if len(v.PageOrigins) > 0 || strings.EqualFold(host, r.Host) {
		return ""
	}
	tk, ok := t.keys.Verify(v.Site, conn.OfferedTicket(r))
	if !ok || tk.Page != origin || !time.Now().Before(tk.Expires) {
		return ""
	}
	return origin
}

// admit starts a peer on s, or says why not.
func (t *Tracker) admit(s *conn.Socket, v Viewer, page string, cohorts stats.Cohorts) wire.Reason {
	p := &peer{
		id: t.id + randomID(peerIDLength-index.EdgeIDLength), site: v.Site, address: network.Subscriber(v.Addr),
		connected: time.Now(), socket: s, links: make(map[string]*link),
		maxLinks: v.Links, maxUploads: v.Uploads, minViewers: v.MinViewers, uploadRate: v.UploadBytesPerSecond,
		seed: v.Seed, iceServers: v.ICEServers, rules: v.Rules, page: page,
	}
	p.account = t.ledger.Open(p.address, v.Seed, v.STUNPort != 0 || len(v.ICEServers) > 0)
	p.account.Cohorts = cohorts
	p.group = v.Scope.group(v.Site, v.Addr, p.id)
	p.keep, _ = worth.Parse(v.Keep) // a name that is not known means the default
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case t.closed:
		return wire.Shutdown
	case len(t.peers) >= t.limits.Connections:
		return wire.TrackerFull
	case p.address.IsValid() && t.byAddress[p.address] >= t.limits.ConnectionsPerAddress:
		return wire.AddressFull
	}
	t.byAddress[p.address]++
	t.peers[p.id] = p

	s.Send(t.welcome(p, v))
	p.noTicket = time.AfterFunc(t.timing.noTicket, func() { s.Close(wire.NoTicket) })
	s.KeepAlive(t.timing.ping, t.timing.pong, func() { t.maintain(p) })
	t.running.Go(func() { t.run(p) })
	return ""
}

// maintain looks after p's pairings, at each of its signs of life.
func (t *Tracker) maintain(p *peer) {
	t.pairer.checkRemotePartners(p)
	t.mu.Lock()
	t.accountant.updateAccount(p, false)
	memberships := slices.Clone(p.memberships)
	t.mu.Unlock()
	for _, m := range memberships {
		t.pairer.topUp(m)
	}
}

func (t *Tracker) welcome(p *peer, v Viewer) *wire.Welcome {
	return &wire.Welcome{
		Peer:           p.id,
		STUNPort:       v.STUNPort,
		ICEServers:     p.openServers(),
		Consent:        v.Consent,
		ControlPercent: v.ControlPercent,
		FallbackOrigin: v.FallbackOrigin,
		Limits: wire.Limits{
			Uploads:              v.Uploads,
			Links:                v.Links,
			MemoryBytes:          v.MemoryBytes,
			MessageBytes:         t.limits.MessageBytes,
			MessagesPerSecond:    t.limits.messageRate(v),
			Swarms:               maxSwarms,
			Described:            maxDescribed,
			Published:            p.maxPublished(),
			StorageBytes:         v.StorageBytes,
			UploadBytesPerSecond: v.UploadBytesPerSecond,
		},
	}
}

// run handles a peer's messages, one at a time, until its connection ends.
func (t *Tracker) run(p *peer) {
	defer p.socket.Finish()
	defer t.remove(p)
	defer t.contain("tracker connection cut")
	for {
		text, ok := p.socket.Read()
		if !ok {
			return
		}
		m, err := wire.DecodeFromViewer(text)
		switch {
		case err == nil:
			t.handle(p, m)
		case !errors.Is(err, wire.ErrUnknownType):
			t.logger.Debug("tracker message is malformed", zap.Error(err))
			p.socket.Close(wire.Malformed)
			return
		}
	}
}

// remove forgets a peer whose connection has ended.
func (t *Tracker) remove(p *peer) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.accountant.updateAccount(p, true)
	for len(p.memberships) > 0 {
		t.members.endMembership(p, p.memberships[0], wire.Gone)
	}
	p.noTicket.Stop()
	delete(t.peers, p.id)
	if t.byAddress[p.address]--; t.byAddress[p.address] == 0 {
		delete(t.byAddress, p.address)
	}
}
