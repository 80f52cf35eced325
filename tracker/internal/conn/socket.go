// Package conn owns a viewer's WebSocket: the handshake, the send queue, pings, and
// the limits on a message's size and rate. It must not know peers, tickets or swarms.
package conn

import (
	"bytes"
	"context"
	"io"
	"net"
	"sync"
	"time"

	"github.com/coder/websocket"
	"golang.org/x/time/rate"

	"github.com/peeredge/peeredge/internal/stats"
	"github.com/peeredge/peeredge/internal/wire"
)

const (
	// queuedMessages sizes the send queue, in messages of the greatest length.
	queuedMessages = 8
	minQueueBytes  = 512 << 10
	// CloseWait is how long a client gets to acknowledge a close frame.
	CloseWait = time.Second
	// sendWait is how long it gets to read the messages before one.
	sendWait = 5 * time.Second
)

// Socket is a viewer's WebSocket with its guards: size, rate, send queue and
// pings. Only Read and Finish block. An idle Socket has no goroutine of its own.
// The zero Socket is closed, and discards what it is sent.
type Socket struct {
	ws           *websocket.Conn
	conn         net.Conn
	messageBytes int64
	rate         *rate.Limiter
	running      sync.WaitGroup
	stats        *stats.Counters

	mu          sync.Mutex
	queue       [][]byte
	queuedBytes int64
	writing     bool
	open        bool
	ping        *time.Timer
	// closeReason is set if the socket is to close once its queue is sent.
	closeReason wire.Reason
}

// Read returns the next message, or false once the connection is over.
func (s *Socket) Read() ([]byte, bool) {
	kind, r, err := s.ws.Reader(context.Background())
	if err != nil {
		return nil, false
	}
	text, err := readAtMost(r, s.messageBytes+1)
	switch {
	case err != nil:
		return nil, false
	case int64(len(text)) > s.messageBytes:
		s.Close(wire.TooLarge)
	case kind != websocket.MessageText:
		s.Close(wire.Malformed)
	default:
		s.allow()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return text, s.open
}

// scratch holds buffers for messages whose length is not yet known.
var scratch = sync.Pool{New: func() any { return new(bytes.Buffer) }}

// readAtMost allocates only what it returns, where io.ReadAll takes 512 bytes for the shortest.
func readAtMost(r io.Reader, limit int64) ([]byte, error) {
	buffer := scratch.Get().(*bytes.Buffer)
	defer scratch.Put(buffer)
	buffer.Reset()
	_, err := buffer.ReadFrom(io.LimitReader(r, limit))
	return bytes.Clone(buffer.Bytes()), err
}

// allow counts a frame from the client, and closes the socket past its rate.
func (s *Socket) allow() bool {
	if s.rate.Allow() {
		return true
	}
	s.Close(wire.TooFrequent)
	return false
}

// Send queues m. Signal is the one message that can fail to encode, and the
// tracker relays only data that it has parsed.
func (s *Socket) Send(m wire.Message) {
	// A stale ticket is no fault: its viewer gets another.
	if refused, ok := m.(*wire.Refused); ok && refused.Reason != wire.StaleTicket {
		s.stats.Refused(string(refused.Reason))
	}
	if text, err := wire.Encode(m); err == nil {
		s.SendText(text)
	}
}

// SendText queues an encoded message, and closes a socket whose queue is full.
func (s *Socket) SendText(text []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.queuedBytes+int64(len(text)) > s.queueLimit() {
		s.closeLocked(wire.TooSlow)
	}
	if !s.open || s.closeReason != "" {
		return
	}
	s.queue = append(s.queue, text)
	s.queuedBytes += int64(len(text))
	s.stats.Other().Add(stats.OverheadBytes, int64(len(text)))
	if !s.writing {
		s.writing = true
		s.running.Go(s.write)
	}
}

func (s *Socket) queueLimit() int64 { return max(minQueueBytes, queuedMessages*s.messageBytes) }

// Busy reports that the queue is half full. Signals stop there, so that no peer
// can have another closed as too slow.
func (s *Socket) Busy() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.queuedBytes >= s.queueLimit()/2
}

// write drains the queue. It needs no deadline: a client that stops reading
// stops answering pings.
func (s *Socket) write() {
	for text := s.next(0); text != nil; text = s.next(len(text)) {
		if s.ws.Write(context.Background(), websocket.MessageText, text) != nil {
			s.cut()
		}
	}
}

// next accounts for the bytes just written and takes the next message, if any.
func (s *Socket) next(written int) []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.queuedBytes -= int64(written)
	if !s.open || len(s.queue) == 0 {
		s.queue, s.writing = nil, false
		if s.closeReason != "" {
			s.closeLocked(s.closeReason)
		}
		return nil
	}
	text := s.queue[0]
	s.queue[0], s.queue = nil, s.queue[1:]
	return text
}

// KeepAlive pings at each interval, and cuts a client that does not answer
// within the timeout. It calls alive after each answer.
func (s *Socket) KeepAlive(interval, timeout time.Duration, alive func()) {
	probe := func() {
		ctx, cancel := context.WithTimeout(context.Background(), timeout)
		defer cancel()
		if s.ws.Ping(ctx) != nil {
			s.cut()
			return
		}
		alive()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ping = time.AfterFunc(interval, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.open {
			s.running.Go(probe)
			s.ping.Reset(interval)
		}
	})
}

// Close tells the client why its connection ends. The first reason stands.
func (s *Socket) Close(reason wire.Reason) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closeLocked(reason)
}

// CloseWhenSent is Close, after the messages that are queued.
func (s *Socket) CloseWhenSent(reason wire.Reason) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.writing {
		s.closeLocked(reason)
	} else if s.closeReason == "" {
		s.closeReason = reason
		time.AfterFunc(sendWait, s.closeConn)
	}
}

func (s *Socket) closeLocked(reason wire.Reason) {
	if s.closeReason != "" && s.writing {
		return
	}
	s.stopLocked(func() {
		if reason != wire.Shutdown && reason != wire.Reconfigured {
			s.stats.Refused(string(reason))
		}
		impatience := time.AfterFunc(CloseWait, s.closeConn)
		defer impatience.Stop()
		_ = s.ws.Close(closeCode(reason), string(reason)) // closed either way
	})
}

// cut ends a connection on which nobody is listening.
func (s *Socket) cut() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stopLocked(s.closeConn)
}

func (s *Socket) stopLocked(hangUp func()) {
	if !s.open {
		return
	}
	s.open = false
	if s.ping != nil {
		s.ping.Stop()
	}
	s.running.Go(hangUp)
}

func (s *Socket) closeConn() { _ = s.conn.Close() }

// Finish ends the connection if nothing has, and waits for its goroutines.
func (s *Socket) Finish() {
	s.mu.Lock()
	s.stopLocked(func() { _ = s.ws.CloseNow() })
	s.mu.Unlock()
	s.running.Wait()
	_ = s.ws.CloseNow()
}

func closeCode(reason wire.Reason) websocket.StatusCode {
	switch reason {
	case wire.TrackerFull, wire.AddressFull:
		return websocket.StatusTryAgainLater
	case wire.TooLarge:
		return websocket.StatusMessageTooBig
	case wire.Shutdown:
		return websocket.StatusGoingAway
	case wire.Reconfigured:
		return websocket.StatusServiceRestart
	default:
		return websocket.StatusPolicyViolation
	}
}
