package inspect

import (
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/peeredge/peeredge/internal/cause"
	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/manifest"
)

// maxNamed bounds the hosts and the tokens that one note names.
const maxNamed = 12

// tokenName matches the query parameters that CDNs and packagers sign URLs or track sessions with.
var tokenName = regexp.MustCompile(`(?i)token|session|signature|auth|jwt|hmac|api_?key|^x-(amz|goog)-|` +
	`^(sig|sid|st|md5|hash|exp|expires|policy|key-pair-id|hdnts|hdntl|awsaccesskeyid)$`)

// pathTokens are sessions inside a path. Each is also the ignore_path that removes it.
var pathTokens = []*regexp.Regexp{
	regexp.MustCompile(`_w\d{5,}`),            // Wowza
	regexp.MustCompile(`/eyJ[\w-]+\.[\w.-]+`), // a JSON Web Token
	regexp.MustCompile(`/[^/]*hmac=[^/]+`),    // Akamai
	regexp.MustCompile(`/(token|session)=[^/]+`),
}

// findings gathers what the manifests of a stream mean for the edge.
type findings struct {
	media, live, parts, ranges, keys bool
	rangeIgnored                     bool
	problems                         int64
	// split says that a second viewer got a copy of its own, and atEdge that an edge answered.
	split, atEdge bool

	hosts, queryTokens, otherQuery, pathTokens []string
}

func addOnce(list *[]string, value string) {
	if len(*list) < maxNamed && !slices.Contains(*list, value) {
		*list = append(*list, value)
	}
}

func (n *findings) read(m *manifest.Manifest, src *source) {
	n.live = n.live || m.Live
	n.parts = n.parts || m.LowLatency
	n.keys = n.keys || len(m.Keys) > 0 || len(m.Encryption) > 0
	now := time.Now()
	for _, r := range m.Renditions {
		n.ranges = n.ranges || r.Index.Length != 0 || slices.ContainsFunc(r.Segments, isRange)
		if r.Playlist != "" {
			n.onHost(r.Playlist, src)
		}
		var previous *url.URL
		for item := range r.Items(now) {
			if u := n.onHost(item.URL, src); u != nil && !item.Gap {
				n.media = true
				n.readTokens(u, previous)
				previous = u
			}
			if r.Template != nil && item.Kind == manifest.KindSegment && item.Sequence > r.Sequence {
				break // the rest differ only in their numbers
			}
		}
	}
}

// onHost returns a listed URL if the edge is asked for it, and otherwise notes its host.
func (n *findings) onHost(listed string, src *source) *url.URL {
	u, err := url.Parse(listed)
	if err != nil || u.Opaque != "" {
		return nil
	}
	if httpcache.OriginOf(u) != httpcache.OriginOf(src.base) {
		addOnce(&n.hosts, httpcache.OriginOf(u))
		return nil
	}
	return u
}

func (n *findings) readTokens(u, previous *url.URL) {
	if u.RawQuery != "" {
		for pair := range strings.SplitSeq(u.RawQuery, "&") {
			// A long value that two segments share tells neither from the other.
			const longValue = 16
			if name, value, _ := strings.Cut(pair, "="); tokenName.MatchString(name) {
				addOnce(&n.queryTokens, name)
			} else if len(value) >= longValue && previous != nil && strings.Contains(previous.RawQuery, pair) {
				addOnce(&n.otherQuery, name)
			}
		}
	}
	for _, token := range pathTokens {
		if token.MatchString(u.Path) {
			addOnce(&n.pathTokens, token.String())
		}
	}
}

// splitsViewers goes by a token's looks only where no edge has shown what it makes of it.
func (n *findings) splitsViewers() bool { return n.split || n.namesToken() && !n.atEdge }

func (n *findings) namesToken() bool { return len(n.queryTokens)+len(n.pathTokens) > 0 }

func (n *findings) explain(local bool) []string {
	var p phrases
	split := n.splitsViewers()
	p.add(n.problems > 0, "%s above could not be read. A manifest that the edge cannot read still reaches the player, but nothing in it is prefetched.",
		count(n.problems, "URL"))
	p.add(n.media, "Segments are cached, fetched ahead of viewers and shared between them, as far as the origin's headers allow.")
	p.add(!n.media, "No segment was found on this host, so there is nothing to cache or share but manifests.")
	p.add(n.live, "A live manifest is cached for half its target duration at most.")
	p.add(n.parts, "Viewers who wait for the same low-latency update or segment cost one origin request.")
	p.add(n.ranges, "Files that are listed by byte range are stored in slices.")
	p.add(n.rangeIgnored, "The origin ignored Range, so a seek waits for the file to arrive up to that point.")
	p.add(n.keys, "Keys and licences are never cached or shared. Segments are, still encrypted.")
	p.add(len(n.hosts) > 0, "What is listed on %s is not cached, prefetched or shared as part of this stream. If that is this site, list it by relative URLs.",
		strings.Join(n.hosts, ", "))
	p.add(split && len(n.queryTokens) > 0, "Segment URLs carry a token, so each viewer gets a copy of their own and shares with nobody. "+
		"Add `ignore_query %[1]s` if Caddy checks it, or `origin_auth %[1]s` if only the origin can.", strings.Join(n.queryTokens, " "))
	p.add(len(n.otherQuery) > 0, "Segment URLs may carry a token. If it differs between viewers and the bytes do not, add `ignore_query %s`.",
		strings.Join(n.otherQuery, " "))
	p.add(split && len(n.pathTokens) > 0, "Segment paths carry a session, so each viewer gets a copy of their own and shares with nobody. "+
		"If the origin need not check it, add `ignore_path %s`.", strings.Join(n.pathTokens, "|"))
	p.add(split && !n.namesToken(), "%s %s", cause.Token.Explanation(), strings.Join(cause.Token.Cures(), " "))
	p.add(local, "A file has no headers. Inspect the stream's URL to see what the origin allows.")
	return p
}
