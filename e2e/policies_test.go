package e2e

import (
	"encoding/json"
	"os"
	"path/filepath"
	"testing"
)

func TestEachPolicyRunsInTheEdgeAndInTheSimulator(t *testing.T) {
	t.Parallel()
	for _, policy := range []string{"forecast", "popularity", "hyper", "window", "reward", "lru"} {
		t.Run(policy, func(t *testing.T) {
			t.Parallel()
			f := film("", "/film")
			c := proxy(t, newOrigin(t, f.ServeHTTP), "policy "+policy)
			warm(t, c.url+"/film/seg0.ts", f["/film/seg0.ts"])

			trace := filepath.Join(t.TempDir(), "trace.csv")
			if err := os.WriteFile(trace, []byte("time_s,viewer,stream,index,bytes,duration_s\n0,a,f,0,1000,6\n9,b,f,0,1000,6\n"), 0o600); err != nil {
				t.Fatal(err)
			}
			var got struct {
				Policy string  `json:"policy"`
				Cache  int     `json:"cache_bytes"`
				Ratio  float64 `json:"byte_hit_ratio"`
			}
			line := c.succeed("peeredge", "simulate", "--trace", trace, "--cache", "1MiB", "--policy", policy, "--prefetch", "off", "--json")
			if err := json.Unmarshal([]byte(line), &got); err != nil || got.Policy != policy || got.Cache != mebibyte || got.Ratio != 0.5 {
				t.Errorf("got %s (%v)", line, err)
			}
		})
	}
}
