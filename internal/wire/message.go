package wire

import "encoding/json"

// Join presents a ticket, to enter its swarm or to stay there. A Passive member
// only offers what it holds, and looks for no partners. With Fresh, the viewer would
// rather get another ticket than use one that is old or that others hold.
type Join struct {
	ID      uint32 `json:"id"`
	Ticket  string `json:"ticket"`
	Passive bool   `json:"passive,omitempty"`
	Fresh   bool   `json:"fresh,omitempty"`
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
	// Want says that the viewer is getting the segment now, for its player.
	Want bool `json:"want,omitempty"`
	// Urgent says that it is getting it from the edge, whatever the answer.
	Urgent bool `json:"urgent,omitempty"`
	// Guessable says that it could have composed URL from the segment's File.
	Guessable bool `json:"guessable,omitempty"`
	// Ahead is how many of the following segments it would have described.
	Ahead int `json:"ahead,omitempty"`
}

// Publish offers a whole, checked segment to the swarm.
type Publish struct {
	Swarm   string `json:"swarm"`
	Segment string `json:"segment"`
}

// Unpublish withdraws a Publish, a wanting Lookup or an Appoint.
type Unpublish struct {
	Swarm   string `json:"swarm"`
	Segment string `json:"segment"`
}

// Served reports the bytes of a segment that came from peers and were played. TURN
// counts those of them that came through a TURN server.
type Served struct {
	Swarm   string `json:"swarm"`
	Segment string `json:"segment"`
	Bytes   int64  `json:"bytes"`
	TURN    int64  `json:"turn,omitempty"`
}

// Signal carries WebRTC negotiation. A viewer sets To; the tracker sets From.
type Signal struct {
	To   string          `json:"to,omitempty"`
	From string          `json:"from,omitempty"`
	Data json.RawMessage `json:"data"`
}

// Unpair ends every pairing with a peer.
type Unpair struct {
	Peer   string `json:"peer"`
	Reason Reason `json:"reason,omitempty"`
}

// Linked reports that the link to a peer is open.
type Linked struct {
	Peer  string `json:"peer"`
	RTTMs int64  `json:"rttMs"`
	// TURN says that the link runs through a TURN server.
	TURN bool `json:"turn,omitempty"`
}

// Status says what a viewer can upload.
type Status struct {
	// Uplink is in bytes a second, or 0 if it has not been measured.
	Uplink      int64 `json:"uplink"`
	ReceiveOnly bool  `json:"receiveOnly,omitempty"`
}

// Appraise asks what segments are worth keeping.
type Appraise struct {
	ID       uint32   `json:"id"`
	Swarm    string   `json:"swarm"`
	Segments []string `json:"segments"`
}

// Experience says how playback went since the last such report. It comes in a POST,
// not on the connection.
type Experience struct {
	// Ticket is empty if the viewer has got none.
	Ticket string `json:"ticket"`
	// Control says that the rollout leaves this viewer without peers.
	Control bool `json:"control,omitempty"`
	// StartupMs is the wait for a first frame, or 0 if none came.
	StartupMs int64 `json:"startupMs,omitempty"`
	PlayedMs  int64 `json:"playedMs"`
	StalledMs int64 `json:"stalledMs"`
	Stalls    int64 `json:"stalls"`
	// Height is the picture's mean, in pixels.
	Height int64 `json:"height"`
	// Stuck is set while the viewer cannot play.
	Stuck Stuck `json:"stuck,omitempty"`
}

// Stuck says why a viewer has had no picture for 10 s.
type Stuck string

// It waits for its first frame, or for a later one, or its media element has an error.
const (
	StuckStarting Stuck = "starting"
	StuckStalled  Stuck = "stalled"
	StuckFailed   Stuck = "failed"
)

// Welcome is the tracker's first message.
type Welcome struct {
	Peer       string      `json:"peer"`
	STUNPort   int         `json:"stunPort,omitempty"`
	ICEServers []ICEServer `json:"iceServers"`
	Limits     Limits      `json:"limits"`
	// Consent says that the viewer joins no swarm until its page allows it.
	Consent bool `json:"consent,omitempty"`
	// ControlPercent is the share of browsers that stay out of swarms.
	ControlPercent int `json:"controlPercent,omitempty"`
	// FallbackOrigin is where media is while the edge is down.
	FallbackOrigin string `json:"fallbackOrigin,omitempty"`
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
	// StorageBytes bounds the prefixes kept across visits. Zero keeps none.
	StorageBytes int64 `json:"storageBytes,omitempty"`
	// UploadBytesPerSecond bounds all uploads together. Zero sets no bound.
	UploadBytesPerSecond int64 `json:"uploadBytesPerSecond,omitempty"`
}

// Joined accepts a Join. Single means that each segment needs its own ticket.
type Joined struct {
	ID          uint32 `json:"id"`
	Swarm       string `json:"swarm"`
	ExpiresInMs int64  `json:"expiresInMs"`
	Single      bool   `json:"single,omitempty"`
	// ICEServers, if present, replaces the servers that need credentials.
	ICEServers []ICEServer `json:"iceServers,omitempty"`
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

// Description is the edge's word on a segment.
type Description struct {
	Swarm       string `json:"swarm"`
	Segment     string `json:"segment"`
	Size        int64  `json:"size"`
	ContentType string `json:"contentType"`
	// Digests holds 32 bytes for each block.
	Digests []byte `json:"digests"`
	// File is the segment's URL within its folder, without any viewer's tokens.
	File string `json:"file,omitempty"`
	// Total is the length of the file of which the segment is a range at Offset.
	Offset     int64 `json:"offset,omitempty"`
	Total      int64 `json:"total,omitempty"`
	DurationMs int64 `json:"durationMs,omitempty"`
	// KeepMs is set on a live segment: after so long nobody asks for it.
	KeepMs int64 `json:"keepMs,omitempty"`
	// Prefix marks the first seconds of an on-demand title.
	Prefix bool `json:"prefix,omitempty"`
}

// Found answers a Lookup.
type Found struct {
	ID uint32 `json:"id"`
	Description
	Holders []string `json:"holders"`
	// Relays are still getting the segment, and pass on each block as it arrives.
	Relays []string `json:"relays,omitempty"`
	// Next names the segments that follow, in order.
	Next   []string `json:"next,omitempty"`
	Single bool     `json:"single,omitempty"`
}

// Upcoming describes a segment that follows the one of the next Found.
type Upcoming struct {
	Description
}

// Appoint gives a viewer its place in a live segment's relay tree. Without a
// Parent it fetches from the edge.
type Appoint struct {
	Description
	Parent string `json:"parent,omitempty"`
}

// Appraised answers an Appraise, with one value for each segment.
type Appraised struct {
	ID    uint32    `json:"id"`
	Worth []float64 `json:"worth"`
}

// Miss answers a Lookup that sends the viewer to the edge.
type Miss struct {
	ID     uint32 `json:"id"`
	Reason Reason `json:"reason"`
	// Swarm is the one in which the viewer is alone.
	Swarm string `json:"swarm,omitempty"`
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
	// Swarm is the one that a stale ticket was for.
	Swarm string `json:"swarm,omitempty"`
}
