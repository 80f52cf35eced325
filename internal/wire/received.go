package wire

import "slices"

const (
	// StampLength is how much of a ticket's start tells its reply from all others, and when it was written.
	StampLength = 24
	// MaxReceipts is the most that one Received holds.
	MaxReceipts = 16

	// PurposeHeader says why a request is made.
	PurposeHeader = "Purpose"
	// SeedPurpose is that of a request that fetches for peers, and for no player.
	SeedPurpose = "peeredge-seed"
)

// Received lists replies with a ticket that came over the network. The edge writes each
// ticket once, so the tracker can tell which of them a cache on the way has sent.
type Received struct {
	// Ticket is that of one of the replies. It names their stream.
	Ticket  string    `json:"ticket"`
	Replies []Receipt `json:"replies"`
}

// Receipt is one reply.
type Receipt struct {
	Stamp string `json:"stamp"`
	Bytes int64  `json:"bytes"`
	// AgeMs is how long ago it was asked for.
	AgeMs int64 `json:"ageMs"`
}

// Type implements Message.
func (*Received) Type() string { return "received" }

func (m *Received) complete() bool {
	isMalformed := func(r Receipt) bool { return len(r.Stamp) != StampLength || !isCount(r.Bytes) || !isCount(r.AgeMs) }
	return m.Ticket != "" && len(m.Replies) <= MaxReceipts && !slices.ContainsFunc(m.Replies, isMalformed)
}
