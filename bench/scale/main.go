//go:build linux

// Command scale measures the offload of 100 headless live viewers on one edge and of
// 8 on two, and what 1,000 and 10,000 connections cost one tracker. It fails if a
// figure misses its target.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/peeredge/peeredge/bench/internal/rig"
)

var (
	chosen  = flag.String("run", "offload,edges,tracker,redis,fleet,shed", "the measurements to make")
	segment = flag.Duration("segment", 4*time.Second, "how long a segment plays")
	bitrate = flag.Int("kbit", 500, "the stream's bitrate, in kbit/s")
	viewers = flag.Int("viewers", 100, "the viewers in offload")
	few     = flag.Int("few", 1_000, "the smaller number of connections in tracker and redis, and those of each edge in fleet")
	many    = flag.Int("many", 10_000, "the larger number")
	profile = flag.String("profile", "", "a folder for the edge's CPU and heap profiles, which cost some CPU")
	verbose = flag.Bool("v", false, "print each rehearsal's progress and report")
)

type measurement func(ctx context.Context, dir string, s *score) error

func main() {
	flag.Parse()
	rig.Main(run)
}

func run(ctx context.Context, dir string) error {
	measurements := map[string]measurement{"offload": offload, "edges": across, "tracker": growth(false), "redis": growth(true), "fleet": fleet, "shed": shed}
	names := strings.Split(*chosen, ",")
	if slices.ContainsFunc(names, func(name string) bool { return measurements[name] == nil }) {
		return fmt.Errorf("-run %q: want some of offload, edges, tracker, redis, fleet and shed", *chosen)
	}
	if *profile != "" {
		if err := os.MkdirAll(*profile, 0o755); err != nil {
			return err
		}
	}
	var s score
	for _, name := range names {
		if err := measurements[name](ctx, filepath.Join(dir, name), &s); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		fmt.Println()
	}
	if len(s.missed) > 0 {
		return fmt.Errorf("missed: %s", strings.Join(s.missed, "; "))
	}
	return nil
}

// score prints figures, and remembers those that miss their targets.
type score struct{ missed []string }

func (s *score) show(name, figure string) { fmt.Printf("  %-46s %s\n", name, figure) }

func (s *score) judge(name, figure, target string, met bool) {
	if !met {
		target += "   MISSED"
		s.missed = append(s.missed, name)
	}
	s.show(name, fmt.Sprintf("%-38s target: %s", figure, target))
}
