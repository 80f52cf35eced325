package conn

import (
	"bufio"
	"context"
	"errors"
	"net"
	"net/http"
	"slices"
	"strings"

	"github.com/coder/websocket"
	"golang.org/x/time/rate"

	"github.com/peeredge/peeredge/internal/stats"
	"github.com/peeredge/peeredge/internal/wire"
)

var errVersion = errors.New("unsupported-version: want a WebSocket with the subprotocol " + wire.Subprotocol)

// Options are a connection's limits.
type Options struct {
	MessageBytes int64
	// MessagesPerSecond is the sustained rate. A burst may be twice as many.
	MessagesPerSecond int
	// PageOrigins are the other origins whose pages may connect.
	PageOrigins []string
	// AnyOrigin says that the caller has checked the page's origin.
	AnyOrigin bool
	// Stats, if set, counts refusals and the bytes that are sent.
	Stats *stats.Counters
}

// Upgrade answers the handshake. On an error it has written the response.
func Upgrade(w http.ResponseWriter, r *http.Request, o Options) (*Socket, error) {
	if !slices.Contains(subprotocols(r), wire.Subprotocol) {
		http.Error(w, errVersion.Error(), http.StatusBadRequest)
		return nil, errVersion
	}
	s := &Socket{
		open:         true,
		stats:        o.Stats,
		messageBytes: o.MessageBytes,
		rate:         rate.NewLimiter(rate.Limit(o.MessagesPerSecond), 2*o.MessagesPerSecond),
	}
	h := &hijacker{ResponseWriter: w}
	// Accept refuses an Origin whose host is not the request's, unless a pattern matches it.
	ws, err := websocket.Accept(h, r, &websocket.AcceptOptions{
		Subprotocols:   []string{wire.Subprotocol},
		OriginPatterns: o.PageOrigins, InsecureSkipVerify: o.AnyOrigin,
		OnPingReceived: func(context.Context, []byte) bool { return s.allow() },
		OnPongReceived: func(context.Context, []byte) { s.allow() },
	})
	if err != nil {
		return nil, err
	}
	// The socket applies the limit itself, to give the refusal its name.
	ws.SetReadLimit(-1)
	s.ws, s.conn = ws, h.conn
	return s, nil
}

// OfferedTicket returns the ticket in a handshake, or "".
func OfferedTicket(r *http.Request) string {
	for _, name := range subprotocols(r) {
		if ticket, ok := strings.CutPrefix(name, wire.TicketProtocol); ok {
			return ticket
		}
	}
	return ""
}

func subprotocols(r *http.Request) (names []string) {
	for _, list := range r.Header.Values("Sec-WebSocket-Protocol") {
		for name := range strings.SplitSeq(list, ",") {
			names = append(names, strings.TrimSpace(name))
		}
	}
	return names
}

// Most messages are under 200 bytes, and a larger one bypasses the buffer.
const socketBufferBytes = 512

// hijacker takes the bare connection. A middleware's wrapper around it would
// keep the request alive, and count bytes into a log entry that is already
// written; net/http's own buffers would cost 8 KiB a viewer.
type hijacker struct {
	http.ResponseWriter
	conn net.Conn
}

func (h *hijacker) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	w := h.ResponseWriter
	for {
		outer, ok := w.(interface{ Unwrap() http.ResponseWriter })
		if !ok {
			break
		}
		w = outer.Unwrap()
	}
	conn, rw, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return nil, nil, err
	}
	h.conn = conn
	reader := rw.Reader
	if reader.Buffered() == 0 {
		reader = bufio.NewReaderSize(conn, socketBufferBytes)
	}
	return conn, bufio.NewReadWriter(reader, bufio.NewWriterSize(conn, socketBufferBytes)), nil
}
