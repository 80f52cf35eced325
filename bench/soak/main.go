//go:build linux

// Command soak puts two edges, their Redis and a seed through churn and reloads,
// and fails unless their memory, goroutines and descriptors stay flat.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"time"

	"github.com/peeredge/peeredge/bench/internal/rig"
)

var (
	duration = flag.Duration("duration", 20*time.Minute, "how long it runs; the allowed rises suit the default")
	profile  = flag.String("profile", "", "a folder for each edge's heap and goroutine profiles, one of each for every round")
)

// A round is one wave of viewers, and a sample once they have left.
const round = 20 * time.Second

func main() {
	flag.Parse()
	rig.Main(run)
}

func run(ctx context.Context, dir string) error {
	rounds := int(*duration / round)
	if rounds < quarters {
		return fmt.Errorf("-duration %s: want at least %s", *duration, quarters*round)
	}
	if *profile != "" {
		// The servers inherit it. By default a profile sees one allocation in every 512 KiB.
		if err := os.Setenv("GODEBUG", "memprofilerate=8192"); err != nil {
			return err
		}
	}
	s, err := startSite(ctx, dir)
	defer s.close()
	if err == nil {
		err = s.fill(ctx)
	}
	if err != nil {
		return err
	}
	a, err := newAudience(s)
	if err != nil {
		return err
	}
	leave := a.reside(ctx)
	gauges := s.gauges()
	for i := 0; i < rounds && err == nil; i++ {
		if err = a.wave(ctx, i); err == nil {
			err = errors.Join(gauges.sample(ctx), s.saveProfiles(ctx, i))
		}
		if err == nil && (i+1)%3 == 0 {
			fmt.Printf("%4.0f min  %s\n", (time.Duration(i+1) * round).Minutes(), gauges.line())
		}
	}
	if err := errors.Join(err, leave()); err != nil {
		return err
	}
	return errors.Join(a.judge(), gauges.judge())
}
