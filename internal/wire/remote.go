package wire

// MaxRemoteManifests bounds the manifests in a [RemoteTicketRequest].
const MaxRemoteManifests = 16

// A RemoteTicketRequest asks the edge for the ticket of a segment on a CDN, whose own
// reply has none. It comes in a POST, not on the connection.
type RemoteTicketRequest struct {
	// URL is absolute, and has the viewer's own tokens.
	URL string `json:"url"`
	// Range is the header of the player's request, and Size the length of the reply, if there was one.
	Range string `json:"range,omitempty"`
	Size  int64  `json:"size,omitempty"`
	// Manifests are the latest that the page has loaded from a CDN, the oldest first.
	Manifests []string `json:"manifests,omitempty"`
}

// Fetched reports the bytes of segments and of manifests that came from a CDN since the last report.
type Fetched struct {
	Bytes         int64 `json:"bytes"`
	ManifestBytes int64 `json:"manifestBytes,omitempty"`
}
