package stats

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"
)

// A Kind is one thing that an operator can fix.
type Kind string

// The kinds of advice.
const (
	NoHTTPS         Kind = "no-https"
	BlockedScript   Kind = "csp"
	SplitCache      Kind = "token"
	PrivateMedia    Kind = "private"
	STUNUnreachable Kind = "stun"
	FailingLinks    Kind = "links"
	NativeHLS       Kind = "native-hls"
	RemoteMedia     Kind = "remote-media"
	CatalogFull     Kind = "catalog-full"
)

// Kinds lists them all, the costliest first.
var Kinds = [...]Kind{SplitCache, PrivateMedia, RemoteMedia, CatalogFull, NoHTTPS, BlockedScript, STUNUnreachable, FailingLinks, NativeHLS}

const (
	// findingLasts is how long after its latest sighting a fault counts as mended.
	findingLasts = time.Hour
	// maxFindings bounds those of each kind.
	maxFindings = 8
	// Below leastEvidence cases, a share says nothing.
	leastEvidence = 3
)

// Evidence is one sighting of a fault.
type Evidence struct {
	Kind Kind `json:"kind"`
	// Subject is the stream or page, as [Conceal] names it.
	Subject string `json:"subject"`
	// Cause and Cure are what this case adds to the words for its kind.
	Cause string `json:"cause"`
	Cure  string `json:"cure"`
}

type finding struct {
	Evidence
	Count int64     `json:"count"`
	Last  time.Time `json:"last"`
}

// Notice records a sighting.
func (s *Counters) Notice(e Evidence) {
	if s == nil {
		return
	}
	now := time.Now()
	s.mu.Lock()
	defer s.mu.Unlock()
	e.Subject, s.findings = s.hide(e.Subject), s.findingsAt(now)
	var ofKind, rarest int
	for i := range s.findings {
		f := &s.findings[i]
		if f.Evidence == e {
			f.Count, f.Last = f.Count+1, now
			return
		}
		if f.Kind == e.Kind {
			if ofKind++; ofKind == 1 || f.Count < s.findings[rarest].Count {
				rarest = i
			}
		}
	}
	if ofKind < maxFindings {
		s.findings = append(s.findings, finding{e, 1, now})
	} else {
		// It inherits the count, so that the kind's total stays right.
		s.findings[rarest] = finding{e, s.findings[rarest].Count + 1, now}
	}
}

// findingsAt needs s.mu.
func (s *Counters) findingsAt(now time.Time) []finding {
	return slices.DeleteFunc(slices.Clone(s.findings), func(f finding) bool { return now.Sub(f.Last) >= findingLasts })
}

// Advice is a fault, how it shows, and what to do. Text between backticks is code.
type Advice struct {
	Kind     Kind     `json:"kind"`
	Title    string   `json:"title"`
	Evidence string   `json:"evidence"`
	Cures    []string `json:"cures"`
	// Subjects are some of the streams or pages where it was seen.
	Subjects []string `json:"subjects"`
	// LastSeen is absent for what follows from the last hour's counts.
	LastSeen time.Time `json:"lastSeen,omitzero"`
}

// wording is what is said of a kind. Its evidence takes a number of things.
var wording = map[Kind]struct{ title, thing, evidence, cure string }{
	SplitCache:   {"A token splits the cache", "segment", "%s arrived under several URLs, so viewers share nothing", ""},
	PrivateMedia: {"The origin keeps media private", "segment", "%s could be neither cached nor shared", ""},
	RemoteMedia:  {"The edge cannot vouch for a CDN's media", "request", "%s to a CDN brought nothing that viewers could share", ""},
	CatalogFull: {
		"The edge has no room for all the manifests in use", "time", "A manifest in use was forgotten or cut short %s, and its segments were then not shared",
		"Raise `memory`: the catalog of manifests gets a tenth as much. Segment names that count up take far less room than hashes or signatures.",
	},
	NoHTTPS: {
		"Pages are served without HTTPS", "request", "%s for the script came from plain HTTP, where it cannot check segments and stays off",
		"Serve the page over HTTPS. Caddy does that by itself once the site's address is a domain name without `http://`.",
	},
	BlockedScript: {"A Content Security Policy blocks the script", "page view", "%s could not share", ""},
	NativeHLS: {
		"Some viewers use the browser's own HLS player", "viewer", "%s played without a player script, and so without peers",
		"In the page, ask `Hls.isSupported()` before `canPlayType`. In Video.js, set `overrideNative`.",
	},
}

// advise is a pure function of what was seen, the last hour's counts, and the present.
func advise(findings []finding, hour Counts, now Gauges) []Advice {
	all := []Advice{}
	for _, kind := range Kinds {
		var a Advice
		switch kind {
		case STUNUnreachable:
			a = adviseOnSTUN(hour[STUNMissed], hour[STUNReached], now.STUNBusy)
		case FailingLinks:
			a = adviseOnLinks(hour[LinksFailed], hour[LinksOpened])
		default:
			a = adviseOn(kind, findings)
		}
		if a.Title != "" {
			a.Kind, a.Subjects = kind, append([]string{}, a.Subjects...)
			all = append(all, a)
		}
	}
	return all
}

func adviseOn(kind Kind, findings []finding) (a Advice) {
	findings = slices.DeleteFunc(slices.Clone(findings), func(f finding) bool { return f.Kind != kind })
	if len(findings) == 0 {
		return a
	}
	slices.SortStableFunc(findings, func(a, b finding) int { return cmp.Compare(b.Count, a.Count) })
	var count int64
	var causes []string
	words := wording[kind]
	for _, f := range findings {
		count += f.Count
		causes, a.Cures, a.Subjects = mention(causes, f.Cause), mention(a.Cures, cmp.Or(f.Cure, words.cure)), mention(a.Subjects, f.Subject)
		if f.Last.After(a.LastSeen) {
			a.LastSeen = f.Last.UTC().Truncate(time.Second)
		}
	}
	a.Title, a.Evidence = words.title, fmt.Sprintf(words.evidence, several(count, words.thing))
	if len(causes) > 0 {
		a.Evidence += ": " + strings.Join(causes, "; ")
	}
	a.Evidence += "."
	return a
}

// mention adds text to a short list, unless it is there or empty.
func mention(list []string, text string) []string {
	const most = 3
	if text == "" || len(list) == most || slices.Contains(list, text) {
		return list
	}
	return append(list, text)
}

func several(n int64, thing string) string {
	if n == 1 {
		return "1 " + thing
	}
	return fmt.Sprintf("%d %ss", n, thing)
}

func adviseOnSTUN(missed, reached int64, busy bool) Advice {
	a := Advice{Title: "Viewers cannot reach the STUN server"}
	switch {
	case busy:
		a.Evidence = "Another program has its port, so viewers behind different NATs cannot link."
		a.Cures = []string{"Choose a free UDP port, as in `stun :3479`. Or set `stun off`, and name another server with `ice_server`."}
	case missed >= leastEvidence && missed > reached:
		a.Evidence = fmt.Sprintf("In the last hour, %d of %d browsers did not learn their public address.", missed, missed+reached)
		a.Cures = []string{"Open the `stun` port, UDP 3478 by default, in the firewall. Behind a CDN or an HTTP load balancer, name a server that viewers can reach with `ice_server`."}
	default:
		return Advice{}
	}
	return a
}

// adviseOnLinks stays quiet up to a quarter: on the open internet some pairs always fail.
func adviseOnLinks(failed, opened int64) Advice {
	if failed < leastEvidence || 3*failed <= opened {
		return Advice{}
	}
	return Advice{
		Title:    "Peers cannot connect to each other",
		Evidence: fmt.Sprintf("In the last hour, %d of %d attempts to link never opened.", failed, failed+opened),
		Cures: []string{
			"Keep `stun` on and reachable, and let UDP pass between viewers.",
			"Where networks cannot reach each other, pair viewers only within their own with `scope`.",
			"A TURN server in `ice_server` links the rest, but its bytes are not saved.",
		},
	}
}
