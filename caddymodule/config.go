package caddymodule

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"golang.org/x/net/http/httpguts"

	"github.com/peeredge/peeredge/caddymodule/internal/routes"
	"github.com/peeredge/peeredge/internal/cdn"
	"github.com/peeredge/peeredge/internal/redisconn"
	"github.com/peeredge/peeredge/internal/stun"
	"github.com/peeredge/peeredge/segstore/policy"
	"github.com/peeredge/peeredge/tracker"
)

const (
	defaultMemory    = 256 << 20
	defaultDisk      = 10 << 30
	defaultPrefix    = "/.peeredge"
	leastMessageSize = 8 << 10
	// maxSize leaves room to add to a size without overflow.
	maxSize = 1 << 60
)

// Handler caches HLS and DASH from the handlers after it, fetches ahead of its
// viewers, and lets their browsers pass segments to each other. It goes after
// authentication, and before `reverse_proxy` or `file_server`. Every option has
// a default.
type Handler struct {
	// The bytes of media to keep in memory. Default: 256 MiB. Handlers that share
	// a disk folder share one cache, and the largest sizes given apply.
	Memory int64 `json:"memory,omitempty"`

	// The tier under memory.
	Disk Disk `json:"disk,omitzero"`

	// What a full cache keeps: `forecast` (the default), `popularity`, `hyper`,
	// `window`, `reward` or `lru`. `reward:2:1:0.5` sets that policy's weights.
	Policy string `json:"policy,omitempty"`

	// Fetching ahead of each active viewer.
	Prefetch Prefetch `json:"prefetch,omitzero"`

	// Query parameters to leave out of a segment's key: tokens that Caddy has
	// already checked, or that nothing checks.
	IgnoreQuery []string `json:"ignore_query,omitempty"`

	// Regular expressions for such tokens in the path. What they match is left out.
	IgnorePath []string `json:"ignore_path,omitempty"`

	// Further requests to treat as media.
	MediaRaw caddyhttp.RawMatcherSets `json:"media,omitempty" caddy:"namespace=http.matchers"`

	// The lifetime of segments, in place of the origin's. It never overrides
	// `private` or `no-store`.
	TTL caddy.Duration `json:"ttl,omitempty"`

	// Have the origin approve every request. Each segment is stored once, and its
	// approval costs no body. The list names the query parameters that differ
	// between viewers, and is empty if the origin goes by cookies or headers.
	OriginAuth []string `json:"origin_auth,omitzero"`

	// Further request headers that never hold a credential. They go to the
	// origin with every fill. A name may end in `*`.
	SafeHeaders []string `json:"safe_headers,omitempty"`

	// Further cookies that never hold a credential. Fills leave them out.
	// A name may end in `*`.
	SafeCookies []string `json:"safe_cookies,omitempty"`

	// The URLs of folders on somebody else's CDN, such as `https://cdn.example.com/videos/`.
	// Players go on asking that CDN, and take from peers what they can. The edge fetches
	// each manifest and segment there once, to vouch for it, and contacts no other URL.
	RemoteMedia []string `json:"remote_media,omitempty"`

	// Adding the script tag to pages.
	Inject Inject `json:"inject,omitzero"`

	// Sharing between viewers.
	Peers Peers `json:"peers,omitzero"`

	// The built-in STUN server.
	STUN STUN `json:"stun,omitzero"`

	// Further STUN and TURN servers.
	ICEServers []ICEServer `json:"ice_servers,omitempty"`

	// The URL of the Redis through which edges share swarms and purges: `redis://`,
	// `redis+sentinel://` or `redis+cluster://`, each with `rediss` for TLS. Default:
	// this edge stands alone. Global placeholders such as `{env.REDIS_URL}` are replaced.
	Redis string `json:"redis,omitempty"`

	// The name under which viewers share swarms. Default: the host, without port.
	Site string `json:"site,omitempty"`

	// The path under which the script and the tracker are served. Default: `/.peeredge`.
	Prefix string `json:"prefix,omitempty"`

	// Bounds on what origins and viewers can ask of the edge.
	Limits Limits `json:"limits,omitzero"`

	state
}

// Disk configures the disk tier.
type Disk struct {
	// Keep nothing on disk.
	Off bool `json:"off,omitempty"`
	// The bytes to keep. Default: 10 GiB.
	Size int64 `json:"size,omitempty"`
	// The folder. Default: `peeredge` in Caddy's data directory.
	Dir string `json:"dir,omitempty"`
}

// Prefetch configures fetching ahead.
type Prefetch struct {
	// Fetch only what viewers ask for.
	Off bool `json:"off,omitempty"`
	// The most segments to be ahead of a viewer. Default: 8.
	Segments int `json:"segments,omitempty"`
	// No prefetch starts while so many fetches are under way, viewers' own included. Default: 32.
	Concurrency int `json:"concurrency,omitempty"`
	// The bytes that may be under way. Default: 128 MiB.
	Bytes int64 `json:"bytes,omitempty"`
}

// Inject configures the script tag.
type Inject struct {
	// Change no page: the operator adds the tag by hand.
	Off bool `json:"off,omitempty"`
}

// STUN configures the built-in STUN server.
type STUN struct {
	// Run none.
	Off bool `json:"off,omitempty"`
	// The UDP address. Default: `:3478`. Without a host, it is the site's bind address.
	Address string `json:"address,omitempty"`
}

// Limits bound what origins and viewers can ask of the edge.
type Limits struct {
	// The bytes of a segment that is stored in one piece and shared. Default: 64 MiB.
	SegmentSize int64 `json:"segment_size,omitempty"`
	// The bytes of a manifest that is read, after decompression. Default: 16 MiB.
	ManifestSize int64 `json:"manifest_size,omitempty"`
	// The segments in such a manifest. Default: 500,000.
	ManifestSegments int `json:"manifest_segments,omitempty"`
	// The depth of its XML. Default: 64.
	ManifestDepth int `json:"manifest_depth,omitempty"`
	// The bytes of a tracker message. Default: 64 KiB.
	MessageSize int64 `json:"message_size,omitempty"`
	// The messages a second on one tracker connection. Default: 100.
	MessageRate int `json:"message_rate,omitempty"`
	// All tracker connections. Default: 20,000.
	Connections int `json:"connections,omitempty"`
	// Those from one IPv4 address or IPv6 /64. Default: 1,000.
	ConnectionsPerAddress int `json:"connections_per_address,omitempty"`
	// The peers that one ticket meets. Default: 40.
	PeersPerTicket int `json:"peers_per_ticket,omitempty"`
	// How long a ticket is good for. Default: 2 minutes.
	TicketLifetime caddy.Duration `json:"ticket_lifetime,omitempty"`
}

func (h *Handler) prefix() string { return strings.TrimSuffix(cmp.Or(h.Prefix, defaultPrefix), "/") }

// dir returns the folder of the handler's disk tier, or "" if it has none.
func (h *Handler) dir() string {
	if h.Disk.Off {
		return ""
	}
	dir := cmp.Or(caddy.NewReplacer().ReplaceKnown(h.Disk.Dir, ""), filepath.Join(caddy.AppDataDir(), "peeredge"))
	if absolute, err := filepath.Abs(dir); err == nil {
		return absolute
	}
	return dir
}

func (h *Handler) remoteMedia() cdn.Prefixes {
	prefixes, _ := cdn.Parse(h.RemoteMedia) // check has parsed them
	return prefixes
}

// redisURL may hold a password, so it is for no log and no error.
func (h *Handler) redisURL() string {
	return redisconn.Expand(h.Redis, func(placeholder string) string { return caddy.NewReplacer().ReplaceKnown(placeholder, "") })
}

func (h *Handler) tracker() tracker.Config {
	l := h.Limits
	return tracker.Config{Redis: h.redisURL(), Limits: tracker.Limits{
		MessageBytes: l.MessageSize, MessagesPerSecond: l.MessageRate, Connections: l.Connections,
		ConnectionsPerAddress: l.ConnectionsPerAddress, PeersPerTicket: l.PeersPerTicket, TicketLifetime: time.Duration(l.TicketLifetime),
	}}
}

// check returns the first wrong option, with the cause and the cure.
func (h *Handler) check() error {
	l := h.Limits
	for _, number := range []struct {
		option string
		value  int64
	}{
		{"memory", h.Memory}, {"disk size", h.Disk.Size}, {"ttl", int64(h.TTL)},
		{"prefetch segments", int64(h.Prefetch.Segments)}, {"prefetch concurrency", int64(h.Prefetch.Concurrency)}, {"prefetch bytes", h.Prefetch.Bytes},
		{"limits segment_size", l.SegmentSize}, {"limits manifest_size", l.ManifestSize},
		{"limits manifest_segments", int64(l.ManifestSegments)}, {"limits manifest_depth", int64(l.ManifestDepth)},
		{"limits message_size", l.MessageSize}, {"limits message_rate", int64(l.MessageRate)}, {"limits connections", int64(l.Connections)},
		{"limits connections_per_address", int64(l.ConnectionsPerAddress)}, {"limits peers_per_ticket", int64(l.PeersPerTicket)},
		{"limits ticket_lifetime", int64(l.TicketLifetime)},
	} {
		if number.value < 0 || number.value > maxSize {
			return fmt.Errorf("%s %d: want a positive value, or none for the default", number.option, number.value)
		}
	}
	if l.MessageSize != 0 && l.MessageSize < leastMessageSize {
		return fmt.Errorf("limits message_size %d: want at least 8KiB, or peers cannot be introduced", l.MessageSize)
	}
	if _, err := h.Peers.viewer(); err != nil {
		return fmt.Errorf("peers %w", err)
	}
	if _, err := policy.New(h.Policy); err != nil {
		return fmt.Errorf("policy %q: %w", h.Policy, err)
	}
	for _, pattern := range h.IgnorePath {
		if _, err := regexp.Compile(pattern); err != nil {
			return fmt.Errorf("ignore_path %q: want a regular expression: %w", pattern, err)
		}
	}
	for _, name := range h.IgnoreQuery {
		if slices.Contains(h.OriginAuth, name) {
			return fmt.Errorf("ignore_query and origin_auth both name %q: keep origin_auth if the origin checks it", name)
		}
	}
	if err := h.checkSafeNames(); err != nil {
		return err
	}
	if _, err := cdn.Parse(h.RemoteMedia); err != nil {
		return fmt.Errorf("remote_media %w", err)
	}
	if len(h.RemoteMedia) > 0 && h.Peers.Off {
		return errors.New("remote_media does nothing with peers off: remove one of them")
	}
	if !routes.IsPlainPrefix(h.prefix()) {
		return fmt.Errorf("prefix %q: want a path such as %s", h.Prefix, defaultPrefix)
	}
	if _, _, err := h.STUN.hostAndPort(); err != nil {
		return fmt.Errorf("stun %q: want an address such as %s, or off", h.STUN.Address, stun.DefaultAddress)
	}
	return nil
}

func (h *Handler) checkSafeNames() error {
	for _, name := range h.SafeHeaders {
		if !validNamePattern(name) {
			return fmt.Errorf("safe_headers %q: want the name of a header, or its start and a *", name)
		}
		prefix, open := strings.CutSuffix(strings.ToLower(name), "*")
		if slices.ContainsFunc([]string{"cookie", "authorization"}, func(header string) bool {
			coveredByPattern := open && strings.HasPrefix(header, prefix)
			return header == prefix || coveredByPattern
		}) {
			return fmt.Errorf("safe_headers %q: it holds credentials; see origin_auth and safe_cookies", name)
		}
	}
	for _, name := range h.SafeCookies {
		if !validNamePattern(name) {
			return fmt.Errorf("safe_cookies %q: want the name of a cookie, or its start and a *", name)
		}
	}
	return nil
}

// validNamePattern accepts a token, which may end in * unless that is all of it.
func validNamePattern(pattern string) bool {
	name := strings.TrimSuffix(pattern, "*")
	return httpguts.ValidHeaderFieldName(name) && !strings.Contains(name, "*")
}

func (s STUN) hostAndPort() (host, port string, err error) {
	if host, port, err = net.SplitHostPort(cmp.Or(s.Address, stun.DefaultAddress)); err != nil {
		return "", "", err
	}
	_, err = strconv.ParseUint(port, 10, 16)
	return host, port, err
}
