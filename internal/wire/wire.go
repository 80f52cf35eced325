// Package wire defines the messages between a viewer and the tracker, as
// docs/protocol.md describes them. Pages outlive releases, so version 1 only
// ever gains types and fields.
//
// It knows nothing of sockets, tickets' contents or who may say what.
package wire

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
)

const (
	// TicketHeader is the response header that carries a segment's ticket.
	TicketHeader = "Peeredge-Ticket"
	// TrackerHeader is the response header that names the folder of the tracker's routes, on the same origin.
	TrackerHeader = "Peeredge-Tracker"
	// TicketProtocol and a ticket are a second subprotocol, which a page on another origin offers.
	TicketProtocol = "peeredge.ticket."
	// Subprotocol names this version in the WebSocket handshake.
	Subprotocol = "peeredge.v1"
	// BlockBytes is the length of the block that one digest covers.
	BlockBytes = 64 << 10
	// MaxURLBytes bounds the URL of a Lookup.
	MaxURLBytes = 4096
	// MaxSignalBytes bounds the data of a Signal.
	MaxSignalBytes = 16 << 10
	// MaxAhead bounds the segments that one Lookup has described ahead.
	MaxAhead = 15
	// MaxAppraised bounds the segments of an Appraise.
	MaxAppraised = 32
)

// Reason names why something was refused or has ended.
type Reason string

// Why a request had no effect.
const (
	BadTicket     Reason = "bad-ticket"
	ExpiredTicket Reason = "expired-ticket"
	StaleTicket   Reason = "stale-ticket"
	NoTicket      Reason = "no-ticket"
	Unknown       Reason = "unknown"
	Pending       Reason = "pending"
	Alone         Reason = "alone"
	NotDescribed  Reason = "not-described"
	NotPaired     Reason = "not-paired"
	TooLarge      Reason = "too-large"
	Busy          Reason = "busy"
)

// Why a membership or a pairing ended.
const (
	Expired   Reason = "expired"
	Replaced  Reason = "replaced"
	LeftSwarm Reason = "left"
	Gone      Reason = "gone"
	Dropped   Reason = "dropped"
	Banned    Reason = "banned"
	// Reconfigured then also closes the connection whose options have changed.
	Reconfigured Reason = "reconfigured"
)

// Why a viewer gave up a link.
const (
	Unreachable Reason = "unreachable"
	WrongBytes  Reason = "wrong-bytes"
	Lied        Reason = "lied"
	Dripped     Reason = "dripped"
	Flooded     Reason = "flooded"
)

// Why a connection was closed, beside NoTicket and TooLarge.
const (
	TrackerFull Reason = "tracker-full"
	AddressFull Reason = "address-full"
	TooFrequent Reason = "too-frequent"
	TooSlow     Reason = "too-slow"
	Malformed   Reason = "malformed"
	Shutdown    Reason = "shutdown"
)

// SegmentID derives a segment's name among peers from its size and its
// concatenated block digests.
func SegmentID(size int64, digests []byte) string {
	h := sha256.New()
	h.Write(binary.BigEndian.AppendUint64(nil, uint64(size)))
	h.Write(digests)
	return base64.RawURLEncoding.EncodeToString(h.Sum(nil)[:16])
}
