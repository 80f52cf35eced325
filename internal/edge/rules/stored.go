package rules

import (
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/peeredge/peeredge/internal/catalog"
	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/wire"
)

// PassesForWhole reports whether an earlier release stored a range as its whole file.
func (r *Stored) PassesForWhole() bool {
	if r.Status != http.StatusOK || r.Header["Content-Range"] == nil {
		return false
	}
	part, known := httpcache.StatedRange(r.Header)
	return !known || !part.Whole()
}

// Stored is what the rules know of a stored reply. Its JSON is part of the disk
// format: fields may be added, but none renamed or given another meaning.
type Stored struct {
	Status int         `json:"status"`
	Header http.Header `json:"header,omitempty"`
	// Born is when its age was zero.
	Born time.Time `json:"born"`

	// Lifetime is the origin's if Explicit, and otherwise the edge's own choice.
	Lifetime          time.Duration `json:"lifetime,omitempty"`
	Explicit          bool          `json:"explicit,omitempty"`
	Public            bool          `json:"public,omitempty"`
	Strict            bool          `json:"strict,omitempty"`
	WhileRevalidating time.Duration `json:"whileRevalidating,omitempty"`
	OnError           time.Duration `json:"onError,omitempty"`

	// Vary names the headers, and Placeholders the placeholders, that Selector digests.
	Vary         []string `json:"vary,omitempty"`
	Placeholders []string `json:"borrowed,omitempty"`
	Selector     string   `json:"selector,omitempty"`

	// Credentialed says that it was fetched with a viewer's credentials, and
	// OriginAuth that the origin must approve each further viewer.
	Credentialed bool `json:"credentialed,omitempty"`
	OriginAuth   bool `json:"guarded,omitempty"`
	// Announced says that it was fetched before it was listed, in a way that
	// cannot yield half of it.
	Announced bool `json:"announced,omitempty"`

	Manifest bool `json:"manifest,omitempty"`
	// Repeats says that the manifest is not made anew for each request.
	Repeats bool `json:"repeats,omitempty"`
	// Ceiling bounds the lifetime of a live manifest.
	Ceiling time.Duration `json:"ceiling,omitempty"`

	// Source is the stored on-demand manifest that listed it.
	Source *cachekey.Source `json:"source,omitempty"`
	// Edition is that of the manifest that listed it.
	Edition catalog.Edition `json:"edition,omitempty"`

	// A record with a Version heads a file of Size bytes that is stored in slices.
	// Unversioned says that the edge made the version up, for one reply.
	Version     string `json:"version,omitempty"`
	Size        int64  `json:"size,omitempty"`
	Unversioned bool   `json:"unversioned,omitempty"`
}

// Sliced reports whether r heads a file that is stored in slices.
func (r *Stored) Sliced() bool { return r.Version != "" }

// OK reports whether r holds the resource, or a part of it.
func (r *Stored) OK() bool { return httpcache.HasContent(r.Status) }

// SharedWrongly reports whether an earlier release stored r though it may be one
// viewer's: fetched with credentials and not public, or a manifest that may hold a session.
func (r *Stored) SharedWrongly() bool {
	noConsent := !r.Public || !r.OK()
	if r.Credentialed && !r.OriginAuth && noConsent {
		return true
	}
	madeUpLifetime := r.Manifest && !r.Explicit && r.Lifetime > 0
	return madeUpLifetime && !r.Repeats && r.Header["Last-Modified"] == nil
}

// Lasting reports whether r is worth a file, and would survive as JSON.
func (r *Stored) Lasting() bool {
	for _, values := range r.Header {
		if slices.ContainsFunc(values, func(v string) bool { return !utf8.ValidString(v) }) {
			return false
		}
	}
	return r.Ceiling == 0 && r.Status < http.StatusBadRequest && utf8.ValidString(r.Version)
}

// StoredHeader returns the part of a reply's header that is the same for every viewer.
func StoredHeader(h http.Header, withheld []string) http.Header {
	kept := h.Clone()
	for _, name := range slices.Concat(httpcache.HopHeaders[:], httpcache.HeaderNames(h["Connection"]), withheld,
		[]string{"Age", "Content-Length", "Set-Cookie", wire.TicketHeader}) {
		delete(kept, name)
	}
	return kept
}

// Unconfirmed reports whether r is a manifest that has yet to be seen twice.
func (r *Stored) Unconfirmed() bool { return r.Manifest && !r.Repeats && r.Lifetime == 0 }

// FitForPeers reports whether every viewer in a swarm would get these bytes from the edge.
func (r *Stored) FitForPeers() bool {
	return r.OK() && !r.Manifest && httpcache.Coding(r.Header) == "" && !slices.ContainsFunc(r.Vary, tellsViewersApart)
}

// tellsViewersApart reports false for a header that the players of one page all send alike.
// Other pages may send other values, which select other swarms.
func tellsViewersApart(header string) bool {
	switch header {
	case "Origin", "Accept", "Sec-Fetch-Dest", "Sec-Fetch-Mode", "Sec-Fetch-Site", "X-Forwarded-Proto":
		return false
	}
	return !strings.HasPrefix(header, "Access-Control-Request-") // only a preflight has these
}

// SelectorFor digests the values that a request gives to all that r varies on. It is
// empty if there are none. A digest keeps cookies off the disk.
func (r *Stored) SelectorFor(h http.Header, placeholder func(string) (string, bool)) string {
	var scratch [128]byte
	text := scratch[:0]
	for _, name := range r.Vary {
		if values := h[name]; values != nil {
			text = append(append(text, name...), ':')
			for member := range httpcache.Members(values) {
				text = append(append(text, member...), ',')
			}
			text = append(text, '\n')
		}
	}
	for _, name := range r.Placeholders {
		if value, _ := placeholder(name); value != "" && !IsIdentity(name) {
			text = append(append(append(append(text, name...), '='), value...), 0)
		}
	}
	if len(text) == 0 {
		return ""
	}
	sum := sha256.Sum256(text)
	return hex.EncodeToString(sum[:16])
}
