package peertest

import (
	"context"
	"encoding/json"
	"net"
	"slices"
	"strconv"
	"sync"
	"syscall"
	"time"

	"github.com/peeredge/peeredge/internal/peer"
	"github.com/peeredge/peeredge/internal/wire"
)

// Delay is how long a frame takes over a link.
const Delay = 10 * time.Millisecond

type listener struct {
	conns  chan net.Conn
	closed chan struct{}
	once   sync.Once
}

func (l *listener) dial(ctx context.Context) (net.Conn, error) {
	near, far := net.Pipe()
	select {
	case l.conns <- far:
		return near, nil
	case <-l.closed:
		return nil, syscall.ECONNREFUSED
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (l *listener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *listener) Close() error {
	l.once.Do(func() { close(l.closed) })
	return nil
}

func (*listener) Addr() net.Addr { return &net.TCPAddr{} }

// Network makes links in memory. The zero value works.
type Network struct {
	mu    sync.Mutex
	links []*link
}

// Tamper turns a frame that a peer sends into those that arrive.
type Tamper func(wire.Frame) []wire.Frame

// Linker returns one peer's way to make links. Tamper may be nil.
func (n *Network) Linker(tamper Tamper) peer.Linker {
	return func(_ []wire.ICEServer, offer bool, events peer.LinkEvents) peer.Link {
		l := &link{network: n, events: events, tamper: tamper, arrivals: make(chan arrival, 4096), closed: make(chan struct{})}
		n.mu.Lock()
		defer n.mu.Unlock()
		if n.links = append(n.links, l); offer {
			number := json.RawMessage(strconv.Itoa(len(n.links) - 1))
			l.arrive(func() { events.Signalled(number) })
		}
		go l.run()
		return l
	}
}

type arrival struct {
	at time.Time
	do func()
}

type link struct {
	network  *Network
	events   peer.LinkEvents
	tamper   Tamper
	arrivals chan arrival
	closed   chan struct{}
	once     sync.Once
	far      *link // under network.mu
}

func (l *link) arrive(do func()) {
	select {
	case l.arrivals <- arrival{time.Now().Add(Delay), do}:
	case <-l.closed:
	}
}

func (l *link) run() {
	for {
		select {
		case a := <-l.arrivals:
			select {
			case <-time.After(time.Until(a.at)):
				a.do()
			case <-l.closed:
				return
			}
		case <-l.closed:
			return
		}
	}
}

// Signal takes the number of the link that offers.
func (l *link) Signal(data json.RawMessage) {
	number, err := strconv.Atoi(string(data))
	if err != nil {
		return
	}
	l.network.mu.Lock()
	defer l.network.mu.Unlock()
	far := l.network.links[number]
	l.far, far.far = far, l
	l.arrive(func() { l.events.Opened(false) })
	far.arrive(func() { far.events.Opened(false) })
}

func (l *link) other() *link {
	l.network.mu.Lock()
	defer l.network.mu.Unlock()
	return l.far
}

func (l *link) Send(message []byte) {
	messages := [][]byte{slices.Clone(message)}
	if l.tamper != nil {
		frame, _ := wire.DecodeFrame(messages[0])
		messages = nil
		for _, f := range l.tamper(frame) {
			messages = append(messages, wire.AppendFrame(nil, f))
		}
	}
	far := l.other()
	for _, m := range messages {
		far.arrive(func() { far.events.Received(m) })
	}
}

func (*link) Full() bool { return false }

func (l *link) Close() {
	l.once.Do(func() {
		close(l.closed)
		if far := l.other(); far != nil {
			far.arrive(far.events.Broken)
		}
	})
}
