package stats

import (
	"encoding/csv"
	"io"
	"strconv"
	"strings"
	"time"
)

var trafficColumns = []string{
	"offload", "byte_hit_ratio", "played_bytes", "saved_bytes", "saved_money", "peer_bytes", "turn_bytes", "cache_bytes",
	"origin_bytes", "unplayed_bytes", "overhead_bytes", "fetched_bytes", "prefetch_used_bytes", "prefetch_wasted_bytes",
	"cdn_bytes", "cdn_copy_bytes", "from", "to", "price_per_gb", "currency",
}

// cells returns the trafficColumns of a period. So that rows add up, none is clipped at 0:
// one that cost more than it saved is negative.
func (r Report) cells(t Traffic, from, to time.Time) []string {
	decimal := func(x float64, digits int) string { return strconv.FormatFloat(x, 'f', digits, 64) }
	whole := func(n int64) string { return strconv.FormatInt(n, 10) }
	played := t.PeerBytes + t.TURNBytes + t.CacheBytes + t.OriginBytes + t.CDNBytes - t.UnplayedBytes
	saved := t.PeerBytes - t.OverheadBytes - t.UnplayedBytes
	money, price := "0.0000", ""
	if r.Price.PerGB > 0 {
		money, price = decimal(float64(saved)/1e9*r.Price.PerGB, 10), decimal(r.Price.PerGB, -1)
	}
	return []string{
		decimal(t.Offload, 4), decimal(t.ByteHitRatio, 4), whole(played), whole(saved), money,
		whole(t.PeerBytes), whole(t.TURNBytes), whole(t.CacheBytes), whole(t.OriginBytes), whole(t.UnplayedBytes),
		whole(t.OverheadBytes), whole(t.FetchedBytes), whole(t.PrefetchUsedBytes), whole(t.PrefetchWastedBytes),
		whole(t.CDNBytes), whole(t.CDNCopyBytes), from.Format(time.RFC3339), to.Format(time.RFC3339), price, r.Price.Currency,
	}
}

// rangeRow is a row that covers the report's whole range.
func (r Report) rangeRow(name string, viewers int, t Traffic) []string {
	from := r.Time
	if len(r.Steps) > 0 {
		from = r.Steps[0].Time
	}
	return append([]string{asText(name), strconv.Itoa(viewers)}, r.cells(t, from, r.Time)...)
}

// WriteHistoryCSV writes a row for each step.
func (r Report) WriteHistoryCSV(w io.Writer) error {
	rows := [][]string{append([]string{"time"}, trafficColumns...)}
	for i, st := range r.Steps {
		end := r.Time
		if i+1 < len(r.Steps) {
			end = r.Steps[i+1].Time
		}
		rows = append(rows, append([]string{st.Time.Format(time.RFC3339)}, r.cells(st.Traffic, st.Time, end)...))
	}
	return writeCSV(w, rows)
}

// WriteStreamsCSV writes a row for each named stream, and one for all the rest of the total.
func (r Report) WriteStreamsCSV(w io.Writer) error {
	rows := [][]string{append([]string{"stream", "viewers"}, trafficColumns...)}
	rest, restViewers := r.Total.counts(), 0
	for _, st := range r.Streams {
		if st.Name == "" {
			restViewers = st.Viewers
			continue
		}
		for i, n := range st.counts() {
			rest[i] -= n
		}
		rows = append(rows, r.rangeRow(st.Name, st.Viewers, st.Traffic))
	}
	if restViewers > 0 || !rest.empty() {
		rows = append(rows, r.rangeRow("(other streams)", restViewers, Query{}.traffic(rest)))
	}
	return writeCSV(w, rows)
}

// WriteEdgesCSV writes a row for each edge.
func (r Report) WriteEdgesCSV(w io.Writer) error {
	rows := [][]string{append([]string{"edge", "viewers"}, trafficColumns...)}
	for _, e := range r.Edges {
		rows = append(rows, r.rangeRow(e.Name, e.Viewers, e.Traffic))
	}
	return writeCSV(w, rows)
}

// counts returns those from which t was made.
func (t Traffic) counts() Counts {
	c := newCounts()
	c[PeerBytes], c[TURNBytes], c[CacheBytes], c[OriginBytes] = t.PeerBytes, t.TURNBytes, t.CacheBytes, t.OriginBytes
	c[UnplayedBytes], c[OverheadBytes], c[FetchedBytes] = t.UnplayedBytes, t.OverheadBytes, t.FetchedBytes
	c[PrefetchUsedBytes], c[PrefetchWastedBytes] = t.PrefetchUsedBytes, t.PrefetchWastedBytes
	c[CDNBytes], c[CDNCopyBytes] = t.CDNBytes, t.CDNCopyBytes
	return c
}

// asText keeps a spreadsheet from taking a name for a formula. Where lists are
// separated by semicolons, one of those would start a cell too.
func asText(name string) string {
	name = strings.ReplaceAll(name, ";", "%3B")
	if strings.IndexAny(strings.TrimSpace(name), "=+-@") == 0 {
		return "'" + name
	}
	return name
}

func writeCSV(w io.Writer, rows [][]string) error {
	out := csv.NewWriter(w)
	out.UseCRLF = true
	return out.WriteAll(rows)
}
