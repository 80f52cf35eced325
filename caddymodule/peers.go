package caddymodule

import (
	"cmp"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/caddyserver/caddy/v2"

	"github.com/peeredge/peeredge/internal/worth"
	"github.com/peeredge/peeredge/tracker"
)

// leastSeedKey is in characters. Anybody may try keys on the tracker's socket.
const leastSeedKey = 16

// Peers configures sharing between viewers. A reload applies a change to the
// viewers that are connected too.
type Peers struct {
	// Be a cache only: no tag, no tickets, no tracker and no STUN.
	Off bool `json:"off,omitempty"`
	// Make a viewer pass the site's access rules for each segment that it takes from peers.
	AuthorizeEach bool `json:"authorize_each,omitempty"`
	// The uploads that a browser runs at once. Default: 5.
	Uploads int `json:"uploads,omitempty"`
	// The bytes a second that a browser uploads in all. Default: no bound.
	UploadRate int64 `json:"upload_rate,omitempty"`
	// The peers that a browser is linked to at once. Default: 20.
	Links int `json:"links,omitempty"`
	// The bytes of segments that a browser keeps. Default: 128 MiB.
	Memory int64 `json:"memory,omitempty"`
	// The first seconds of titles, which a browser keeps across visits.
	Storage Storage `json:"storage,omitzero"`
	// What a full browser keeps: `utility` (the default) or `reward`.
	// `reward:2:1:0.5` sets that formula's weights.
	Keep string `json:"keep,omitempty"`
	// Who may be paired with whom. Default: anybody in one swarm.
	Scope Scope `json:"scope,omitzero"`
	// Run no WebRTC until the page calls `peeredge.enable()`.
	Consent bool `json:"consent,omitempty"`
	// Pair nobody in a swarm with fewer members. Default: 2.
	MinViewers int `json:"min_viewers,omitempty"`
	// The percentage of browsers that share, from 0 to 100. Default: 100.
	Rollout *int `json:"rollout,omitempty"`
	// Other origins whose pages may use the tracker, such as `https://example.com`.
	// `https://*.example.com` stands for its subdomains.
	PageOrigins []string `json:"page_origins,omitempty"`
	// The URL at which browsers get media while the edge is down.
	FallbackOrigin string `json:"fallback_origin,omitempty"`
	// The secret by which `caddy peeredge seed` gets a seed's higher limits.
	// Global placeholders such as `{env.SEED_KEY}` are replaced.
	SeedKey string `json:"seed_key,omitempty"`
	// Where a media element that is given an HLS URL plays it through hls.js, and so
	// shares: `auto` (the default) in Chromium, `always` in Safari too, or `off`.
	NativeHLS string `json:"native_hls,omitempty"`
	// The hls.js for the watch page and for pages that play HLS natively: a file that
	// the edge serves, or a URL that browsers load. Global placeholders are replaced.
	// Default: the copy that `make build` embeds.
	PlayerScript string `json:"player_script,omitempty"`
}

// Storage configures what a browser keeps across visits.
type Storage struct {
	// Keep nothing.
	Off bool `json:"off,omitempty"`
	// The bytes to keep. Default: 32 MiB.
	Size int64 `json:"size,omitempty"`
}

// Scope confines pairing, by the client address that Caddy's trusted proxies give.
type Scope struct {
	// Pair only viewers with one IPv4 address or IPv6 /64.
	Address bool `json:"address,omitempty"`
	// Pair only viewers within one group of CIDR ranges: the first that holds
	// their address. A viewer in no group is not paired.
	Groups [][]string `json:"groups,omitempty"`
}

// viewer returns what all viewers are given alike, or the first wrong option.
func (p *Peers) viewer() (v tracker.Viewer, err error) {
	for _, number := range []struct {
		option string
		value  int64
	}{
		{"uploads", int64(p.Uploads)}, {"links", int64(p.Links)}, {"memory", p.Memory}, {"upload_rate", p.UploadRate},
		{"storage", p.Storage.Size}, {"min_viewers", int64(p.MinViewers)},
	} {
		if number.value < 0 || number.value > maxSize {
			return v, fmt.Errorf("%s %d: want a positive value, or none for the default", number.option, number.value)
		}
	}
	v = tracker.Viewer{
		Uploads: p.Uploads, Links: p.Links, MemoryBytes: p.Memory, StorageBytes: p.Storage.Size, UploadBytesPerSecond: p.UploadRate,
		Keep: p.Keep, Consent: p.Consent, MinViewers: p.MinViewers,
	}
	if p.Storage.Off {
		v.StorageBytes = -1
	}
	if p.Rollout != nil {
		if v.ControlPercent = 100 - *p.Rollout; *p.Rollout < 0 || *p.Rollout > 100 {
			return v, fmt.Errorf("rollout %d: want a percentage from 0 to 100", *p.Rollout)
		}
	}
	if _, err := worth.Parse(p.Keep); err != nil {
		return v, fmt.Errorf("keep %q: %w", p.Keep, err)
	}
	if v.Scope, err = p.Scope.parse(); err != nil {
		return v, err
	}
	for _, origin := range p.PageOrigins {
		pattern, ok := originPattern(origin)
		if !ok {
			return v, fmt.Errorf("page_origins %q: want an origin without a path, such as https://example.com or https://*.example.com", origin)
		}
		v.PageOrigins = append(v.PageOrigins, pattern)
	}
	v.FallbackOrigin, err = fallbackOrigin(p.FallbackOrigin)
	return v, err
}

func (s Scope) parse() (tracker.Scope, error) {
	scope := tracker.Scope{ByAddress: s.Address}
	if s.Address && len(s.Groups) > 0 {
		return scope, errors.New("scope: address and ranges are both given; keep one kind")
	}
	for _, group := range s.Groups {
		if len(group) == 0 {
			return scope, errors.New("scope: a group is empty; want ranges such as 10.1.0.0/16")
		}
		var networks []netip.Prefix
		for _, text := range group {
			network, err := netip.ParsePrefix(text)
			if addr, notAddr := netip.ParseAddr(text); notAddr == nil {
				network, err = addr.Prefix(addr.BitLen())
			}
			if err != nil || network.Addr().Is4In6() {
				return scope, fmt.Errorf("scope %q: want the word address, or ranges such as 10.1.0.0/16 and 2001:db8::/48", text)
			}
			networks = append(networks, network.Masked())
		}
		scope.Groups = append(scope.Groups, networks)
	}
	return scope, nil
}

// A host is a name in ASCII, or an IPv6 address in brackets.
const hostSyntax = `[a-z0-9_-]+(?:\.[a-z0-9_-]+)*\.?|\[[0-9a-f:.]+\]`

var originSyntax = regexp.MustCompile(`^(https?)://((?:\*\.)?(?:` + hostSyntax + `))(?::(\d+))?/?$`)

// originPattern returns the pattern that matches an origin as a browser writes it.
func originPattern(origin string) (pattern string, ok bool) {
	parts := originSyntax.FindStringSubmatch(strings.ToLower(origin))
	if parts == nil || !validPort(parts[3]) {
		return "", false
	}
	scheme, host, port := parts[1], strings.NewReplacer("[", `\[`, "]", `\]`).Replace(parts[2]), parts[3]
	if port == "" || port == map[string]string{"http": "80", "https": "443"}[scheme] {
		return scheme + "://" + host, true
	}
	return scheme + "://" + host + ":" + port, true
}

// validPort accepts none, too.
func validPort(port string) bool {
	n, err := strconv.ParseUint(cmp.Or(port, "1"), 10, 16)
	return err == nil && n > 0 && !strings.HasPrefix(port, "0")
}

func fallbackOrigin(text string) (string, error) {
	if text == "" {
		return "", nil
	}
	u, err := url.Parse(text)
	switch {
	case strings.Contains(text, "@"):
		return "", errors.New("fallback_origin: every viewer is sent this URL; want one without a user name or password")
	case err != nil || !slices.Contains([]string{"http", "https"}, u.Scheme) || u.Hostname() == "" || !validPort(u.Port()) || strings.ContainsAny(text, "?#"):
		return "", fmt.Errorf("fallback_origin %q: want a URL without a query, such as https://origin.example.com", text)
	}
	return strings.TrimRight(u.String(), "/"), nil
}

// seedKey is the digest of a key, so that comparing it takes one time for all
// lengths. It is nil if the site has no key.
type seedKey []byte

func newSeedKey(text string) (seedKey, error) {
	if text == "" {
		return nil, nil
	}
	key := caddy.NewReplacer().ReplaceKnown(text, "")
	if len(key) < leastSeedKey {
		return nil, fmt.Errorf("peers seed_key: it is empty or short here; want at least %d random characters", leastSeedKey)
	}
	sum := sha256.Sum256([]byte(key))
	return sum[:], nil
}

func (k seedKey) matches(offered string) bool {
	sum := sha256.Sum256([]byte(offered))
	return subtle.ConstantTimeCompare(k, sum[:]) == 1
}
