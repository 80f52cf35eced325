// Package stun tells a viewer the address that its packets come from, so that
// peers behind NAT can link without a third party.
//
// It answers binding requests and nothing else. It knows nothing of viewers,
// tickets or where its socket is bound.
package stun

import (
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/pion/stun/v4"
	"go.uber.org/zap"
	"golang.org/x/time/rate"
)

// DefaultAddress has the port that RFC 8489 assigns.
const DefaultAddress = ":3478"

const (
	headerBytes = 20
	// maxRequestBytes is the most that RFC 8489 lets a client send over a path
	// of unknown MTU. Browsers send 20 to 50.
	maxRequestBytes = 1280
	// readPause keeps a socket that fails on every read from taking a core.
	readPause = 50 * time.Millisecond
)

// Server answers STUN binding requests on one socket.
type Server struct {
	conn    *socket
	logger  *zap.Logger
	closing chan struct{}
	done    chan struct{}
	close   func() error
}

// Serve answers on conn until Close. The logger may be nil.
func Serve(conn net.PacketConn, logger *zap.Logger) *Server {
	if logger == nil {
		logger = zap.NewNop()
	}
	s := &Server{conn: newSocket(conn), logger: logger, closing: make(chan struct{}), done: make(chan struct{})}
	s.close = sync.OnceValue(func() error {
		close(s.closing)
		err := conn.Close()
		<-s.done
		return err
	})
	go s.run()
	return s
}

// Close closes the socket and waits for the server to stop.
func (s *Server) Close() error { return s.close() }

func (s *Server) run() {
	defer close(s.done)
	var (
		limit  = newLimiter()
		packet = make([]byte, maxRequestBytes+1)
		warn   = rate.Sometimes{Interval: time.Minute}
		r      responder
	)
	for {
		n, from, err := s.conn.read(packet)
		select {
		case <-s.closing:
			return
		default:
		}
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			warn.Do(func() { s.logger.Warn("STUN socket cannot be read; retrying", zap.Error(err)) })
			time.Sleep(readPause)
			// A socket shared across a reload can be left with the deadline
			// that woke its previous reader.
			_ = s.conn.SetReadDeadline(time.Time{})
			continue
		}
		udp, ok := from.(*net.UDPAddr)
		if !ok {
			continue
		}
		source := netip.AddrPortFrom(udp.AddrPort().Addr().Unmap(), udp.AddrPort().Port())
		if reply := r.respond(packet[:n], source); reply != nil && limit.allow(source.Addr(), time.Now()) {
			s.conn.answer(reply, udp)
		}
	}
}

// responder reuses its two messages from packet to packet.
type responder struct {
	request, reply stun.Message
}

// respond returns the answer to packet, or nil if it deserves none. The answer
// holds only the mapped address, which leaves a forged source little to gain.
func (r *responder) respond(packet []byte, source netip.AddrPort) []byte {
	if len(packet) > maxRequestBytes || stun.Decode(packet, &r.request) != nil {
		return nil
	}
	// The decoder lets trailing bytes and the two reserved bits pass.
	if r.request.Type != stun.BindingRequest || packet[0] != 0 || len(packet) != headerBytes+int(r.request.Length) {
		return nil
	}
	if r.request.Contains(stun.AttrFingerprint) && stun.Fingerprint.Check(&r.request) != nil {
		return nil
	}
	mapped := stun.XORMappedAddress{IP: source.Addr().AsSlice(), Port: int(source.Port())}
	if r.reply.Build(stun.NewTransactionIDSetter(r.request.TransactionID), stun.BindingSuccess, &mapped) != nil {
		return nil
	}
	return r.reply.Raw
}
