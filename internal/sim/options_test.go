package sim

import (
	"encoding/json"
	"encoding/xml"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// loopOfThree asks three times for three segments of 100 bytes.
const loopOfThree = wantedHeader + `
0,a,s,0,100,1
1,a,s,1,100,1
2,a,s,2,100,1
3,b,s,0,100,1
4,b,s,1,100,1
5,b,s,2,100,1
6,c,s,0,100,1
7,c,s,1,100,1
8,c,s,2,100,1`

func simulate(t *testing.T, change func(*Options)) (string, error) {
	var out strings.Builder
	o := Options{TraceFile: "-", Prefetch: "off", OriginRate: "20Mbit", Stdin: strings.NewReader(loopOfThree), Stdout: &out, Stderr: io.Discard}
	change(&o)
	err := Simulate(t.Context(), o)
	return out.String(), err
}

func TestJSONIsOneObjectALineForEachPolicyAndSize(t *testing.T) {
	out, err := simulate(t, func(o *Options) {
		o.JSON, o.Policies, o.Sizes = true, []string{"LRU", "optimum"}, []string{"200B", "100%"}
	})
	lines := strings.Split(strings.TrimSpace(out), "\n")
	if err != nil || len(lines) != 4 {
		t.Fatal(out, err)
	}
	for i, want := range [][3]any{{"lru", 200.0, 0.0}, {"lru", 300.0, 6.0 / 9}, {"optimum", 200.0, 4.0 / 9}, {"optimum", 300.0, 6.0 / 9}} {
		var got map[string]any
		if json.Unmarshal([]byte(lines[i]), &got); [3]any{got["policy"], got["cache_bytes"], got["byte_hit_ratio"]} != want {
			t.Errorf("%s, want %v", lines[i], want)
		}
	}
}

func TestTargetFindsTheLeastCacheOrSaysThatNoneWillDo(t *testing.T) {
	for target, want := range map[string]string{"40%": "lru 300 B optimum 200 B", "0.9": "lru none: holding all 300 B gives 66.7%"} {
		out, err := simulate(t, func(o *Options) { o.Target, o.Policies = target, []string{"lru", "optimum"} })
		if err != nil || !strings.Contains(strings.Join(strings.Fields(out), " "), want) {
			t.Errorf("%s%v, want %s", out, err, want)
		}
	}
}

func TestChartIsWellFormedWithALineForEachPolicyAndMeasure(t *testing.T) {
	dir := t.TempDir()
	trace, chart := filepath.Join(dir, "a&b.csv"), filepath.Join(dir, "chart.svg")
	os.WriteFile(trace, []byte(loopOfThree), 0o600)
	for _, sizes := range [][]string{nil, {"300"}} {
		out, err := simulate(t, func(o *Options) { o.TraceFile, o.ChartFile, o.Sizes = trace, chart, sizes })
		svg, _ := os.ReadFile(chart)
		var parsed struct {
			Lines []struct{} `xml:"g>polyline"`
		}
		if err != nil || xml.Unmarshal(svg, &parsed) != nil || len(parsed.Lines) != 3*len(Policies) ||
			strings.Contains(string(svg), "NaN") || strings.Contains(string(svg), "%!") || !strings.Contains(out, "delayed starts") {
			t.Errorf("%s%v\n%s", out, err, svg)
		}
	}
}

func TestABadOptionIsNamedWithItsCure(t *testing.T) {
	for want, change := range map[string]func(*Options){
		`--policy "fifo": want one of forecast,`: func(o *Options) { o.Policies = []string{"fifo"} },
		`--cache "lots": want a size`:            func(o *Options) { o.Sizes = []string{"lots"} },
		`--prefetch "no": want on or off`:        func(o *Options) { o.Prefetch = "no" },
		`--target "100%": want`:                  func(o *Options) { o.Target = "100%" },
		`--origin-rate "2-1x": want`:             func(o *Options) { o.OriginRate = "2-1x" },
		`workload "tv": want one of flash,`:      func(o *Options) { o.TraceFile, o.Workload.Name = "", "tv" },
		"standard input: no requests":            func(o *Options) { o.TraceFile, o.LogFile = "", "-" },
	} {
		if _, err := simulate(t, change); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
