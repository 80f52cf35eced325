package wire

import "encoding/json"

// Join presents a ticket, to enter its swarm or to stay there.
type Join struct {
	ID     uint32 `json:"id"`
	Ticket string `json:"ticket"`
}

// Leave gives up a membership.
type Leave struct {
	Swarm string `json:"swarm"`
}

// Lookup asks for a segment's description and holders. A Length of zero runs
// to the end.
type Lookup struct {
	ID     uint32 `json:"id"`
	URL    string `json:"url"`
	Offset int64  `json:"offset,omitempty"`
	Length int64  `json:"length,omitempty"`
}

// Publish offers a whole, checked segment to the swarm.
type Publish struct {
	Swarm   string `json:"swarm"`
	Segment string `json:"segment"`
}

// Unpublish withdraws a Publish.
type Unpublish struct {
	Swarm   string `json:"swarm"`
	Segment string `json:"segment"`
}

// Served reports the bytes of a segment that came from peers and were played.
type Served struct {
	Swarm   string `json:"swarm"`
	Segment string `json:"segment"`
	Bytes   int64  `json:"bytes"`
}

// Signal carries WebRTC negotiation. A viewer sets To; the tracker sets From.
type Signal struct {
	To   string          `json:"to,omitempty"`
	From string          `json:"from,omitempty"`
	Data json.RawMessage `json:"data"`
}

// Unpair ends every pairing with a peer.
type Unpair struct {
	Peer string `json:"peer"`
}

// Welcome is the tracker's first message.
type Welcome struct {
	Peer       string      `json:"peer"`
	STUNPort   int         `json:"stunPort,omitempty"`
	ICEServers []ICEServer `json:"iceServers"`
	Limits     Limits      `json:"limits"`
}

// ICEServer has the shape of a browser's RTCIceServer.
type ICEServer struct {
	URLs       []string `json:"urls"`
	Username   string   `json:"username,omitempty"`
	Credential string   `json:"credential,omitempty"`
}

// Limits are the bounds that a viewer keeps to.
type Limits struct {
	Uploads           int   `json:"uploads"`
	Links             int   `json:"links"`
	MemoryBytes       int64 `json:"memoryBytes"`
	MessageBytes      int64 `json:"messageBytes"`
	MessagesPerSecond int   `json:"messagesPerSecond"`
	Swarms            int   `json:"swarms"`
	Described         int   `json:"described"`
	Published         int   `json:"published"`
}

// Joined accepts a Join. Single means that each segment needs its own ticket.
type Joined struct {
	ID          uint32 `json:"id"`
	Swarm       string `json:"swarm"`
	ExpiresInMs int64  `json:"expiresInMs"`
	Single      bool   `json:"single,omitempty"`
}

// Expiring asks for a fresh ticket, since a hidden tab cannot rely on timers.
type Expiring struct {
	Swarm       string `json:"swarm"`
	ExpiresInMs int64  `json:"expiresInMs"`
}

// Left ends a membership.
type Left struct {
	Swarm  string `json:"swarm"`
	Reason Reason `json:"reason"`
}

// Found answers a Lookup. Digests holds 32 bytes for each block.
type Found struct {
	ID          uint32   `json:"id"`
	Swarm       string   `json:"swarm"`
	Segment     string   `json:"segment"`
	Size        int64    `json:"size"`
	ContentType string   `json:"contentType"`
	Digests     []byte   `json:"digests"`
	Holders     []string `json:"holders"`
	Single      bool     `json:"single,omitempty"`
}

// Miss answers a Lookup that sends the viewer to the edge.
type Miss struct {
	ID     uint32 `json:"id"`
	Reason Reason `json:"reason"`
}

// Paired lets two peers share one swarm. Offer is set on one side only.
type Paired struct {
	Peer   string `json:"peer"`
	Swarm  string `json:"swarm"`
	Offer  bool   `json:"offer,omitempty"`
	Single bool   `json:"single,omitempty"`
}

// Unpaired ends what Paired began.
type Unpaired struct {
	Peer   string `json:"peer"`
	Swarm  string `json:"swarm"`
	Reason Reason `json:"reason"`
}

// Refused says that a message of the type Request had no effect.
type Refused struct {
	ID      uint32 `json:"id,omitempty"`
	Request string `json:"request"`
	Reason  Reason `json:"reason"`
}

// Message is a pointer to one of this package's message types.
type Message interface {
	// Type is the message's name on the wire.
	Type() string
}

// Type implements Message.
func (*Join) Type() string { return "join" }

// Type implements Message.
func (*Leave) Type() string { return "leave" }

// Type implements Message.
func (*Lookup) Type() string { return "lookup" }

// Type implements Message.
func (*Publish) Type() string { return "publish" }

// Type implements Message.
func (*Unpublish) Type() string { return "unpublish" }

// Type implements Message.
func (*Served) Type() string { return "served" }

// Type implements Message.
func (*Signal) Type() string { return "signal" }

// Type implements Message.
func (*Unpair) Type() string { return "unpair" }

// Type implements Message.
func (*Welcome) Type() string { return "welcome" }

// Type implements Message.
func (*Joined) Type() string { return "joined" }

// Type implements Message.
func (*Expiring) Type() string { return "expiring" }

// Type implements Message.
func (*Left) Type() string { return "left" }

// Type implements Message.
func (*Found) Type() string { return "found" }

// Type implements Message.
func (*Miss) Type() string { return "miss" }

// Type implements Message.
func (*Paired) Type() string { return "paired" }

// Type implements Message.
func (*Unpaired) Type() string { return "unpaired" }

// Type implements Message.
func (*Refused) Type() string { return "refused" }
