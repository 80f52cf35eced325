package peer

import (
	"encoding/json"

	"github.com/peeredge/peeredge/internal/wire"
)

// Link carries frames to one other peer, reliably and in order. Its methods may
// be called from any goroutine, never block, and never call its LinkEvents.
type Link interface {
	// Signal takes the data of a signal from the other peer.
	Signal(data json.RawMessage)
	// Send queues a frame. It does not keep the slice.
	Send(frame []byte)
	// Full reports whether so much is queued that a sender should wait for Drained.
	Full() bool
	// Close ends the link, without a Broken.
	Close()
}

// LinkEvents is what a Link tells its owner.
type LinkEvents interface {
	// Signalled gives data to pass to the other peer.
	Signalled(data json.RawMessage)
	// Opened comes before any Received. Turn says that a TURN server is in the path.
	Opened(turn bool)
	// Received gives one message, which is nil if it was text.
	Received(frame []byte)
	Drained()
	Broken()
}

// Linker begins a Link. Offer is true on one of its two sides. It does not block.
type Linker func(servers []wire.ICEServer, offer bool, events LinkEvents) Link
