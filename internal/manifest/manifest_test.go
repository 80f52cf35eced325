package manifest

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

const folder = "https://video.example/show/"

var (
	testBase, _ = url.Parse(folder + "manifest")
	epoch       = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
)

func parse(t rapid.TB, text string) *Manifest {
	t.Helper()
	m, err := Parse([]byte(text), testBase, Options{})
	if err != nil {
		t.Fatal(err)
	}
	return m
}

// listed spells each item as "kind url [length@offset]".
func listed(m *Manifest, now time.Time) []string {
	var lines []string
	for item := range m.Items(now) {
		line := item.Kind.String() + " " + strings.TrimPrefix(item.URL, folder)
		if item.Range != (Range{}) {
			line += fmt.Sprintf(" %d@%d", item.Range.Length, item.Range.Offset)
		}
		if item.Gap {
			line += " gap"
		}
		if item.Hint {
			line += " hint"
		}
		lines = append(lines, line)
	}
	return lines
}

func wantListed(t *testing.T, m *Manifest, now time.Time, want string) {
	t.Helper()
	if got := listed(m, now); !slices.Equal(got, strings.Split(want, "; ")) {
		t.Errorf("listed\n got %s\nwant %s", strings.Join(got, "; "), want)
	}
}
