package stats

import (
	"cmp"
	"slices"
	"time"
)

// reportVersion changes only if a field goes or takes another meaning.
const reportVersion = 1

// Query says what to report on.
type Query struct {
	Range Range
	// Stream names the one whose holdings are wanted, if any.
	Stream string
	Price  Price
}

// Price is what the operator pays to send 10⁹ bytes. Zero means that it is not known.
type Price struct {
	PerGB    float64 `json:"perGB"`
	Currency string  `json:"currency"`
}

// Report is stats.json, which docs/dashboard.md describes.
type Report struct {
	Version int       `json:"version"`
	Time    time.Time `json:"time"`
	Started time.Time `json:"started"`
	// Offload is since the start, and Viewers are connected now.
	Offload    float64 `json:"offload"`
	Viewers    int     `json:"viewers"`
	SinceStart Traffic `json:"sinceStart"`
	Price      Price   `json:"price,omitzero"`
	// Redis is "off", "up" or "down".
	Redis  string   `json:"redis"`
	Advice []Advice `json:"advice"`
	// BehindCDN says that a CDN carried media in the last hour. The edge cannot see what
	// it sends to viewers who take no part, so Advice may lack their causes.
	BehindCDN bool `json:"behindCdn"`

	// The rest covers the Range.
	Range       Range                 `json:"range"`
	StepSeconds int64                 `json:"stepSeconds"`
	Total       Traffic               `json:"total"`
	Unsaved     Unsaved               `json:"unsaved"`
	Steps       []Step                `json:"steps"`
	Experience  map[string]Experience `json:"experience"`
	Peering     Peering               `json:"peering"`
	Streams     []StreamReport        `json:"streams"`
	Browsers    []CohortReport        `json:"browsers"`
	Scopes      []CohortReport        `json:"scopes"`
	Edges       []EdgeReport          `json:"edges"`
}

// Traffic says where bytes came from. See [Count].
type Traffic struct {
	Offload             float64 `json:"offload"`
	ByteHitRatio        float64 `json:"byteHitRatio"`
	PlayedBytes         int64   `json:"playedBytes"`
	SavedBytes          int64   `json:"savedBytes"`
	SavedMoney          float64 `json:"savedMoney"`
	PeerBytes           int64   `json:"peerBytes"`
	TURNBytes           int64   `json:"turnBytes"`
	CacheBytes          int64   `json:"cacheBytes"`
	OriginBytes         int64   `json:"originBytes"`
	UnplayedBytes       int64   `json:"unplayedBytes"`
	OverheadBytes       int64   `json:"overheadBytes"`
	FetchedBytes        int64   `json:"fetchedBytes"`
	PrefetchUsedBytes   int64   `json:"prefetchUsedBytes"`
	PrefetchWastedBytes int64   `json:"prefetchWastedBytes"`
	CDNBytes            int64   `json:"cdnBytes"`
	CDNCopyBytes        int64   `json:"cdnCopyBytes"`
}

// Step is the traffic from Time until the next step.
type Step struct {
	Time time.Time `json:"time"`
	Traffic
}

// Peering says how well viewers reach and serve each other. See [Count].
type Peering struct {
	LinksOpened  int64 `json:"linksOpened"`
	LinksFailed  int64 `json:"linksFailed"`
	STUNReached  int64 `json:"stunReached"`
	STUNMissed   int64 `json:"stunMissed"`
	Bans         int64 `json:"bans"`
	DoubtedBytes int64 `json:"doubtedBytes"`
}

// StreamReport is one stream on all edges. The one without a name stands for all others.
type StreamReport struct {
	Name    string `json:"name"`
	Viewers int    `json:"viewers"`
	Traffic
	Health
	Unsaved    Unsaved     `json:"unsaved"`
	Renditions []Rendition `json:"renditions,omitempty"`
}

// EdgeReport is one edge. One that is not Up has no gauges.
type EdgeReport struct {
	Name string    `json:"name"`
	This bool      `json:"this"`
	Up   bool      `json:"up"`
	Seen time.Time `json:"seen"`
	Gauges
	Traffic
}

// report is a pure function of the edges' statements, this edge's first.
func (q Query) report(edges []*statement, now time.Time) Report {
	r := Report{
		Version: reportVersion, Time: toSecond(now), Started: toSecond(edges[0].Started), Price: q.Price,
		Range: q.Range, StepSeconds: grids[q.Range].stepSeconds, Streams: q.streams(edges, now),
	}
	all, sinceStart := series{}, newCounts()
	for i, d := range edges {
		all.merge(d.Series.copyAt(now, q.Range), allCounts)
		total := d.Series.total(q.Range, now)
		e := EdgeReport{Name: d.Name, This: i == 0, Up: d.up(now), Seen: toSecond(d.At), Traffic: q.traffic(total)}
		if e.Up {
			e.Gauges, r.Viewers = d.Gauges, r.Viewers+d.Gauges.Viewers
			sinceStart.add(d.SinceStart)
		}
		if e.Up || !total.empty() {
			r.Edges = append(r.Edges, e)
		}
	}
	slices.SortStableFunc(r.Edges, func(a, b EdgeReport) int { return cmp.Compare(a.Name, b.Name) })
	total := all.total(q.Range, now)
	r.Offload, r.SinceStart, r.Total, r.Steps = sinceStart.Offload(), q.traffic(sinceStart), q.traffic(total), q.steps(all, now)
	r.Peering = Peering{total[LinksOpened], total[LinksFailed], total[STUNReached], total[STUNMissed], total[Bans], total[DoubtedBytes]}
	r.Unsaved, r.BehindCDN = siteUnsaved(edges, total, q.Range, now), behindCDN(edges, now)
	r.Advice, r.Experience = advise(edges, now), map[string]Experience{}
	for _, g := range Groups {
		r.Experience[g.String()] = experienceOf(total.Measures(g))
	}
	return r
}

func toSecond(t time.Time) time.Time { return t.UTC().Truncate(time.Second) }

func (q Query) traffic(c Counts) Traffic {
	return Traffic{
		Offload: c.Offload(), ByteHitRatio: ratio(c[CacheBytes], c[CacheBytes]+c[OriginBytes]),
		PlayedBytes: c.PlayedBytes(), SavedBytes: c.savedBytes(), SavedMoney: float64(c.savedBytes()) / 1e9 * q.Price.PerGB,
		PeerBytes: c[PeerBytes], TURNBytes: c[TURNBytes], CacheBytes: c[CacheBytes], OriginBytes: c[OriginBytes],
		UnplayedBytes: c[UnplayedBytes], OverheadBytes: c[OverheadBytes], FetchedBytes: c[FetchedBytes],
		PrefetchUsedBytes: c[PrefetchUsedBytes], PrefetchWastedBytes: c[PrefetchWastedBytes],
		CDNBytes: c[CDNBytes], CDNCopyBytes: c[CDNCopyBytes],
	}
}

// steps returns every step of the range, empty ones too.
func (q Query) steps(all series, now time.Time) []Step {
	g := grids[q.Range]
	steps := make([]Step, g.steps)
	for i := range steps {
		steps[i].Time = time.Unix(g.first(now)+int64(i)*g.stepSeconds, 0).UTC()
	}
	for _, st := range all.within(q.Range, now) {
		steps[(st.At-g.first(now))/g.stepSeconds].Traffic = q.traffic(st.Counts)
	}
	return steps
}

// streams lists those with viewers or traffic, the most played first.
func (q Query) streams(edges []*statement, now time.Time) []StreamReport {
	totals, rows := map[string]Counts{}, map[string]*StreamReport{}
	for _, d := range edges {
		// A stopped edge's totals do not slide with the range, so they count until it has left it.
		if d.At.Unix() < grids[q.Range].first(now) {
			continue
		}
		for name, own := range d.Streams {
			if rows[name] == nil {
				totals[name], rows[name] = newCounts(), &StreamReport{Name: name}
			}
			totals[name].add(own.Totals[q.Range])
			if row := rows[name]; d.up(now) {
				if row.Viewers += own.Viewers; name == q.Stream {
					row.Renditions = mergeRenditions(row.Renditions, own.Renditions)
				}
			}
		}
	}
	streams := []StreamReport{}
	for name, row := range rows {
		row.Health = healthOf(name, q.Range, edges, now)
		if row.Traffic = q.traffic(totals[name]); row.Viewers > 0 || totals[name].PlayedBytes()+row.UnplayedBytes > 0 || row.eventful() {
			row.Unsaved = unsavedOf(totals[name], totals[name])
			streams = append(streams, *row)
		}
	}
	slices.SortFunc(streams, func(a, b StreamReport) int {
		return cmp.Or(cmp.Compare(b.PlayedBytes, a.PlayedBytes), cmp.Compare(a.Name, b.Name))
	})
	return streams
}
