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
	"cdn_bytes", "cdn_copy_bytes",
}

func (t Traffic) after(cells ...string) []string {
	decimal := func(x float64) string { return strconv.FormatFloat(x, 'f', 4, 64) }
	whole := func(n int64) string { return strconv.FormatInt(n, 10) }
	return append(cells,
		decimal(t.Offload), decimal(t.ByteHitRatio), whole(t.PlayedBytes), whole(t.SavedBytes), decimal(t.SavedMoney),
		whole(t.PeerBytes), whole(t.TURNBytes), whole(t.CacheBytes), whole(t.OriginBytes), whole(t.UnplayedBytes),
		whole(t.OverheadBytes), whole(t.FetchedBytes), whole(t.PrefetchUsedBytes), whole(t.PrefetchWastedBytes),
		whole(t.CDNBytes), whole(t.CDNCopyBytes))
}

// WriteHistoryCSV writes a row for each step.
func (r Report) WriteHistoryCSV(w io.Writer) error {
	rows := [][]string{append([]string{"time"}, trafficColumns...)}
	for _, st := range r.Steps {
		rows = append(rows, st.after(st.Time.Format(time.RFC3339)))
	}
	return writeCSV(w, rows)
}

// WriteStreamsCSV writes a row for each stream.
func (r Report) WriteStreamsCSV(w io.Writer) error {
	rows := [][]string{append([]string{"stream", "viewers"}, trafficColumns...)}
	for _, st := range r.Streams {
		name := st.Name
		if name == "" {
			name = "(other streams)"
		}
		rows = append(rows, st.after(asText(name), strconv.Itoa(st.Viewers)))
	}
	return writeCSV(w, rows)
}

// WriteEdgesCSV writes a row for each edge.
func (r Report) WriteEdgesCSV(w io.Writer) error {
	rows := [][]string{append([]string{"edge", "viewers"}, trafficColumns...)}
	for _, e := range r.Edges {
		rows = append(rows, e.after(asText(e.Name), strconv.Itoa(e.Viewers)))
	}
	return writeCSV(w, rows)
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
