package sim

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/dustin/go-humanize"
)

func size(bytes int64) string { return humanize.IBytes(uint64(max(bytes, 0))) }

func percent(share float64) string { return fmt.Sprintf("%.1f%%", 100*share) }

// Summary describes the trace in a line or two.
func (t *Trace) Summary() string {
	streams, live := 0, 0
	for i, s := range t.Segments {
		if i == 0 || s.Stream != t.Segments[i-1].Stream {
			if streams++; s.Live {
				live++
			}
		}
	}
	return strings.TrimSpace(fmt.Sprintf("Requests: %s in %.0f s. Streams: %s, of which %d live. Catalogue: %s.\n%s",
		humanize.Comma(int64(len(t.Requests))), t.Requests[len(t.Requests)-1].At.Seconds(),
		humanize.Comma(int64(streams)), live, size(t.CatalogueBytes), t.Note))
}

// WriteJSON writes one object a line.
func (f Findings) WriteJSON(w io.Writer) error {
	return writeLines(w, slices.Concat(f.Results, f.Needs))
}

func writeLines[T any](w io.Writer, objects []T) error {
	lines := json.NewEncoder(w)
	for _, r := range objects {
		if err := lines.Encode(r); err != nil {
			return err
		}
	}
	return nil
}

// WriteTable writes the policies side by side for each size, and then their needs.
func (f Findings) WriteTable(w io.Writer) error {
	var text strings.Builder
	results := slices.Clone(f.Results)
	slices.SortStableFunc(results, bySize)
	for i, r := range results {
		if i == 0 {
			text.WriteString("\ncache\tpolicy\tbyte hit ratio\tlate bytes\tdelayed starts\twasted prefetch\n")
		}
		fmt.Fprintf(&text, "%s\t%s\t%s\t%s\t%s\t%s\n", size(r.CacheBytes), r.Policy,
			percent(r.ByteHitRatio), percent(r.LateByteRatio), percent(r.DelayedStartRatio), size(r.WastedBytes))
	}
	for i, r := range f.Needs {
		if i == 0 {
			fmt.Fprintf(&text, "\npolicy\tcache for %s hits\n", percent(r.Target))
		}
		if r.ByteHitRatio >= r.Target {
			fmt.Fprintf(&text, "%s\t%s\n", r.Policy, size(r.CacheBytes))
		} else {
			fmt.Fprintf(&text, "%s\tnone: holding all %s gives %s\n", r.Policy, size(r.CacheBytes), percent(r.ByteHitRatio))
		}
	}
	return writeColumns(w, text.String())
}

// writeColumns lines up the cells of text, which end in tabs.
func writeColumns(w io.Writer, text string) error {
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	if _, err := io.WriteString(table, text); err != nil {
		return err
	}
	return table.Flush()
}

func bySize(a, b Result) int { return cmp.Compare(a.CacheBytes, b.CacheBytes) }
