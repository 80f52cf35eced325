package e2e

import (
	"encoding/json"
	"strings"
	"testing"
)

func TestSimulateShowsWhatPeersSave(t *testing.T) {
	t.Parallel()
	c := newCaddy(t)
	offload := func(flags ...string) float64 {
		var got struct {
			Viewers int     `json:"viewers"`
			Offload float64 `json:"offload"`
		}
		line := c.succeed(append([]string{"peeredge", "simulate", "--peers", "--viewers", "50", "--scale", "0.02", "--json"}, flags...)...)
		if err := json.Unmarshal([]byte(line), &got); err != nil || got.Viewers != 50 {
			t.Fatalf("got %s (%v)", line, err)
		}
		return got.Offload
	}
	for _, stream := range []string{"live", "on-demand"} {
		good := offload("--stream", stream, "--titles", "1")
		poor := offload("--stream", stream, "--titles", "1", "--uplinks", "256kbit:3,512kbit:1")
		if good < 0.7 || poor > 0.2 {
			t.Errorf("%s: offload is %v on the usual uplinks, and %v on uplinks of a fifth of the bitrate", stream, good, poor)
		}
	}
}

func TestSimulateRefusesAFlagThatWouldHaveNoEffect(t *testing.T) {
	t.Parallel()
	c := newCaddy(t)
	for flags, want := range map[string]string{
		"--viewers 100":           "--viewers describes a swarm: add --peers",
		"--peers --workload part": "--workload does not go with --peers",
		"--peers --papers":        "--peers does not go with --papers",
		"--papers --links 5":      "--links does not go with --papers",
	} {
		if got := c.fail(append([]string{"peeredge", "simulate"}, strings.Fields(flags)...)...); !strings.Contains(got, want) {
			t.Errorf("%s: got %s, want %s", flags, got, want)
		}
	}
}
