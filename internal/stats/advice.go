package stats

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/peeredge/peeredge/internal/cause"
)

// A Kind is one thing that an operator can fix.
type Kind string

// The kinds of advice that have evidence of their own. The others are named after a [cause.Cause].
const (
	NoHTTPS         Kind = "no-https"
	BlockedScript   Kind = "csp"
	SplitCache      Kind = "token"
	PrivateMedia    Kind = "private"
	STUNUnreachable Kind = "stun"
	FailingLinks    Kind = "links"
	RemoteMedia     Kind = "remote-media"
	CatalogFull     Kind = "catalog-full"
)

// Kinds lists them all. Of two that would win as many bytes, the earlier is told first.
var Kinds = func() []Kind {
	kinds := []Kind{SplitCache, PrivateMedia, RemoteMedia, CatalogFull, NoHTTPS, BlockedScript, STUNUnreachable, FailingLinks}
	for _, c := range cause.All() {
		if kind := Kind(c.Kind()); c.Avoidable() && !slices.Contains(kinds, kind) {
			kinds = append(kinds, kind)
		}
	}
	return kinds
}()

// Below leastEvidence cases, a share says nothing.
const leastEvidence = 3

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
	// Bytes are those of the last hour that the cure could have saved, and Gain is their share of all that was played.
	Bytes int64   `json:"bytes"`
	Gain  float64 `json:"gain"`
	// RecentBytes are those of the last five minutes, which show whether a cure has worked.
	RecentBytes int64 `json:"recentBytes"`
}

// sightings holds what is said of a kind's findings. Its evidence takes a number of things.
var sightings = map[Kind]struct {
	title, thing, evidence string
	cures                  []string
}{
	SplitCache:    {cause.Token.Title(), "segment", "%s arrived under several URLs, so viewers share nothing", nil},
	PrivateMedia:  {cause.Private.Title(), "segment", "%s could be neither cached nor shared", nil},
	RemoteMedia:   {"The edge cannot vouch for a CDN's media", "request", "%s to a CDN brought nothing that viewers could share", nil},
	NoHTTPS:       {cause.NoHTTPS.Title(), "request", "%s for the script came from plain HTTP, where it cannot check segments and stays off", cause.NoHTTPS.Cures()},
	BlockedScript: {cause.BlockedScript.Title(), "page view", "%s could not share", nil},
	CatalogFull: {
		"The edge has no room for all the manifests in use", "time", "A manifest in use was forgotten or cut short %s, and its segments were then not shared",
		[]string{"Raise `memory`: the catalog of manifests gets a tenth as much. Segment names that count up take far less room than hashes or signatures."},
	},
}

// effects holds the kinds that have no bytes of their own, and the kind whose bytes they may explain.
var effects = map[Kind]Kind{STUNUnreachable: FailingLinks, CatalogFull: Kind(cause.Unlisted.Kind()), RemoteMedia: Kind(cause.Unknown.Kind())}

// advise is a pure function of the edges' statements. What would win the most bytes comes first.
func advise(edges []*statement, now time.Time) []Advice {
	hour, stunBusy := newCounts(), false
	var findings []finding
	for _, d := range edges {
		if hour.add(d.Series.total(Hour, now)); d.up(now) {
			findings, stunBusy = append(findings, d.Findings...), stunBusy || d.Gauges.STUNBusy
		}
	}
	losses := lossesOf(totalsByStream(edges, Hour, now), totalsByStream(edges, Live, now))
	all := []Advice{}
	for _, kind := range Kinds {
		var a Advice
		lost := losses[kind]
		switch kind {
		case STUNUnreachable:
			a = adviseOnSTUN(hour[STUNMissed], hour[STUNReached], stunBusy)
		case FailingLinks:
			a = adviseOnLinks(hour[LinksFailed], hour[LinksOpened])
		default:
			a = adviseOn(kind, findings)
		}
		if behind, hasEffect := effects[kind]; hasEffect && a.Title != "" {
			lost = losses[behind]
		}
		if a = a.with(lost); a.Title != "" {
			a.Kind, a.Subjects, a.Gain = kind, append([]string{}, a.Subjects...), ratio(a.Bytes, hour.PlayedBytes())
			all = append(all, a)
		}
	}
	slices.SortStableFunc(all, func(a, b Advice) int { return cmp.Compare(b.Bytes, a.Bytes) })
	return all
}

// A loss is what one cause has cost one stream.
type loss struct {
	cause              cause.Cause
	stream             string
	bytes, recentBytes int64
}

// lossesOf lists those that are worth advice, the largest of each kind first.
func lossesOf(hour, recent map[string]Counts) map[Kind][]loss {
	losses := map[Kind][]loss{}
	for _, name := range slices.Sorted(maps.Keys(hour)) {
		own, all := hour[name], hour[name].causes()
		worth := all.WorthAdvice(own.PlayedBytes(), own[PeerBytes])
		var lately cause.Bytes
		if live := recent[name]; live != nil {
			// A good hour must not hide that sharing has stopped.
			if lately = live.causes(); lately.SharesNothing(live.PlayedBytes(), live[PeerBytes]) {
				worth.Add(lately.WorthAdvice(live.PlayedBytes(), live[PeerBytes]))
			}
		}
		for c, bytes := range worth {
			if kind := Kind(cause.Cause(c).Kind()); bytes > 0 {
				losses[kind] = append(losses[kind], loss{cause.Cause(c), name, max(all[c], lately[c]), lately[c]})
			}
		}
	}
	for _, ofKind := range losses {
		slices.SortStableFunc(ofKind, func(a, b loss) int { return cmp.Compare(b.bytes, a.bytes) })
	}
	return losses
}

// with adds the losses to a, and their cause's words if a has none from closer evidence.
func (a Advice) with(losses []loss) Advice {
	for _, l := range losses {
		if a.Title == "" {
			a.Title, a.Evidence, a.Cures = l.cause.Title(), l.cause.Explanation(), l.cause.Cures()
		}
		a.Bytes, a.RecentBytes, a.Subjects = a.Bytes+l.bytes, a.RecentBytes+l.recentBytes, mention(a.Subjects, l.stream)
	}
	return a
}

func adviseOn(kind Kind, findings []finding) (a Advice) {
	findings = slices.DeleteFunc(slices.Clone(findings), func(f finding) bool { return f.Kind != kind })
	words, known := sightings[kind]
	if len(findings) == 0 || !known {
		return a
	}
	slices.SortStableFunc(findings, func(a, b finding) int { return cmp.Compare(b.Count, a.Count) })
	var count int64
	var causes []string
	a.Cures = slices.Clone(words.cures)
	for _, f := range findings {
		count += f.Count
		causes, a.Subjects = mention(causes, f.Cause), mention(a.Subjects, f.Subject)
		for cure := range strings.SplitSeq(f.Cure, "\n") {
			a.Cures = mention(a.Cures, cure)
		}
		if f.Last.After(a.LastSeen) {
			a.LastSeen = toSecond(f.Last)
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
		Evidence: fmt.Sprintf("In the last hour, %d of %d attempts to link never opened.", failed, failed+opened),
		Title:    cause.Unreachable.Title(), Cures: cause.Unreachable.Cures(),
	}
}
