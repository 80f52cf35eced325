package peer

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"strconv"
	"time"

	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/peeredge/peeredge/internal/peer/decide"
	"github.com/peeredge/peeredge/internal/peer/site"
	"github.com/peeredge/peeredge/internal/wire"
)

const (
	// maxUnsent bounds the messages that wait for their turn, and those that wait for an answer.
	maxUnsent = 2048
	// steadyAfter is how long a connection must last to end a run of failures.
	steadyAfter  = 10 * time.Second
	answerWithin = 5 * time.Second
	// ticketWait is how long a peer without a ticket stays away, if none comes.
	ticketWait = 5 * time.Minute
)

// session is one connection to the tracker, and all that ends with it.
type session struct {
	closeSocket context.CancelFunc
	ended       <-chan struct{}
	outbox      chan wire.Message
	lastID      uint32
	awaited     map[uint32]func(wire.Message)
	swarms      map[string]*membership
	stun, turn  []wire.ICEServer
	// described counts the descriptions so far, of which the tracker remembers the latest.
	described  int
	toldUplink int64
}

func (p *Peer) stayConnected() {
	for failures := 0; ; failures++ {
		began := time.Now()
		err := p.runSession()
		if err == nil || p.life.Err() != nil {
			return
		}
		if time.Since(began) > steadyAfter {
			failures = 0
		}
		if failures == 0 {
			p.config.Logger.Warn("no tracker; trying again", zap.Error(err))
		}
		if closed, ok := errors.AsType[*site.ClosedError](err); ok {
			p.mu.Lock()
			p.countTrouble(closed.Reason)
			p.mu.Unlock()
			if closed.Reason == wire.NoTicket {
				p.ticketed.wait(p.life, ticketWait)
			}
		}
		if !site.Sleep(p.life, site.BackOff(failures, rand.Float64())) {
			return
		}
	}
}

// runSession lasts as long as one connection. It returns nil if this viewer is to stay out.
func (p *Peer) runSession() error {
	ctx, closeSocket := context.WithCancel(p.life)
	defer closeSocket()
	socket, err := p.config.Client.Connect(ctx)
	if err != nil {
		return err
	}
	defer socket.Close()
	welcome := socket.Welcome
	if !p.config.Seed && p.config.Lot < welcome.ControlPercent {
		return nil
	}
	p.config.Logger.Info("connected to the tracker", zap.Int("links", welcome.Limits.Links), zap.Int("uploads", welcome.Limits.Uploads))
	s := &session{
		closeSocket: closeSocket, ended: ctx.Done(), outbox: make(chan wire.Message, maxUnsent),
		awaited: map[uint32]func(wire.Message){}, swarms: map[string]*membership{}, stun: welcome.ICEServers,
	}
	if welcome.STUNPort != 0 {
		builtIn := "stun:" + net.JoinHostPort(p.config.Client.Hostname(), strconv.Itoa(welcome.STUNPort))
		s.stun = append(s.stun, wire.ICEServer{URLs: []string{builtIn}})
	}
	p.running.Go(func() { s.write(ctx, socket, welcome.Limits.MessagesPerSecond) })
	p.begin(s, welcome.Limits)
	defer p.disconnect(s)
	for {
		m, err := socket.Read()
		if err != nil {
			return err
		}
		p.handle(s, m)
	}
}

// write stays a little under the tracker's rate, since the network bunches messages up.
func (s *session) write(ctx context.Context, socket *site.Socket, perSecond int) {
	defer s.closeSocket()
	perSecond = max(perSecond, 1)
	pace := rate.NewLimiter(0.9*rate.Limit(perSecond), perSecond)
	for {
		select {
		case m := <-s.outbox:
			if pace.Wait(ctx) != nil || socket.Write(m) != nil {
				return
			}
		case <-ctx.Done():
			return
		}
	}
}

func (p *Peer) begin(s *session, limits wire.Limits) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.session, p.limits = s, limits
	close(p.connected)
	p.store.maxBytes, p.store.maxCount = cmp.Or(p.config.MemoryBytes, limits.MemoryBytes), limits.Published
	p.uploader.pace.SetLimit(rate.Inf)
	if bound := decide.LowerRate(p.config.UploadBytesPerSecond, limits.UploadBytesPerSecond); bound > 0 {
		p.uploader.pace.SetLimit(rate.Limit(bound))
	}
	p.uploader.tellUplink()
	p.rejoin()
}

// disconnect keeps the open links, since the edge may be down, until the
// memberships would have ended.
func (p *Peer) disconnect(s *session) {
	p.mu.Lock()
	defer p.mu.Unlock()
	s.closeSocket()
	p.session, p.connected = nil, make(chan struct{})
	until := time.Now()
	for _, m := range s.swarms {
		if m.expires.After(until) {
			until = m.expires
		}
	}
	for _, other := range p.partners {
		if !other.open {
			other.remove()
		} else if other.orphanedUntil.IsZero() {
			other.orphanedUntil = until
		}
	}
	select {
	case <-p.ticketed: // that one was used
	default:
	}
}

func (p *Peer) handle(s *session, m wire.Message) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch m := m.(type) {
	case *wire.Joined:
		s.answer(m.ID, m)
	case *wire.Found:
		p.remember(m.Description)
		s.answer(m.ID, m)
	case *wire.Miss:
		s.answer(m.ID, m)
	case *wire.Appraised:
		s.answer(m.ID, m)
	case *wire.Refused:
		// A link's last candidates often outlive it, and a stale ticket is replaced.
		if m.Reason != wire.NotPaired && m.Reason != wire.StaleTicket {
			p.countTrouble(m.Reason)
		}
		s.answer(m.ID, m)
	case *wire.Upcoming:
		p.remember(m.Description)
	case *wire.Appoint:
		p.remember(m.Description)
		s.swarms[m.Swarm].appointed(m)
	case *wire.Expiring:
		p.renew(s.swarms[m.Swarm])
	case *wire.Left:
		delete(s.swarms, m.Swarm)
	case *wire.Paired:
		pair(p, m)
	case *wire.Unpaired:
		if other := p.partners[m.Peer]; other != nil {
			other.unpaired(m.Swarm)
		}
	case *wire.Signal:
		if other := p.partners[m.From]; other != nil {
			other.link.Signal(m.Data)
		}
	}
}

// remember keeps a description, by which the segment may be fetched ahead.
func (p *Peer) remember(d wire.Description) {
	if p.session.described++; p.store.admits(d) {
		p.described.Add(keyOf(d), d)
	}
}

func (s *session) answer(id uint32, m wire.Message) {
	if then := s.awaited[id]; then != nil {
		delete(s.awaited, id)
		then(m)
	}
}

// tell queues a message, if there is a connection. It needs p.mu.
func (p *Peer) tell(m wire.Message) {
	if s := p.session; s != nil {
		select {
		case s.outbox <- m:
		default:
			s.closeSocket()
		}
	}
}

// expect returns the id of a request whose answer goes to then, under p.mu.
func (s *session) expect(then func(wire.Message)) uint32 {
	if len(s.awaited) >= maxUnsent {
		s.closeSocket()
	}
	s.lastID = max(s.lastID+1, 1)
	s.awaited[s.lastID] = then
	return s.lastID
}

// ask sends m with its id filled in, and waits for the answer. If one comes in
// time, then has been called with it, under p.mu and before any later message.
func (p *Peer) ask(ctx context.Context, m wire.Message, id *uint32, then func(wire.Message)) {
	answered := make(chan struct{})
	p.mu.Lock()
	s := p.session
	if s != nil {
		*id = s.expect(func(answer wire.Message) { then(answer); close(answered) })
		p.tell(m)
	}
	p.mu.Unlock()
	if s == nil {
		return
	}
	timer := time.NewTimer(answerWithin)
	defer timer.Stop()
	select {
	case <-answered:
		return
	case <-ctx.Done():
	case <-s.ended:
	case <-timer.C:
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(s.awaited, *id)
}

// awaitTracker reports whether there is a connection before ctx ends.
func (p *Peer) awaitTracker(ctx context.Context) bool {
	p.mu.Lock()
	connected := p.connected
	p.mu.Unlock()
	select {
	case <-connected:
		return true
	case <-ctx.Done():
		return false
	}
}
