//go:build linux

// Command policies measures how close replacement comes to the offline optimum,
// in the simulator and in the running edge beside Varnish. All its workloads are
// synthetic.
//
// It fails on a wrong reply. A figure below its target is only marked.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"strings"

	"github.com/peeredge/peeredge/bench/internal/rig"
	"github.com/peeredge/peeredge/internal/sim"
)

var (
	// Seeds below 100 are for tuning.
	firstSeed = flag.Uint64("seed", 101, "the first seed")
	seeds     = flag.Uint64("seeds", 3, "how many seeds each simulated figure is the mean of")
	cases     = flag.String("cases", "web,part,live,mixed,http", "the cases to run")
	servers   = flag.String("servers", "peeredge,varnish", "the servers that the case http drives")
	scale     = flag.Float64("scale", 0.2, "the length of the case http, as a share of the whole workload")
)

func main() {
	flag.Parse()
	rig.Main(run)
}

func run(ctx context.Context, dir string) error {
	if *seeds == 0 {
		return errors.New("-seeds: want at least 1")
	}
	for name := range strings.SplitSeq(*cases, ",") {
		var err error
		switch name {
		case "web":
			err = closesTheGap(ctx, name, 0.80)
		case "part":
			err = closesTheGap(ctx, name, 0.55)
		case "live":
			err = keepsUp(ctx, name, []string{"window"}, 0, 0.1, 0.2, 0.4)
		case "mixed":
			err = keepsUp(ctx, name, []string{"popularity", "hyper", "window", "reward", "lru", "s3fifo"}, 0.01, 0.1)
		case "http":
			err = overHTTP(ctx, dir)
		default:
			err = fmt.Errorf("-cases %q: want web, part, live, mixed or http", name)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// ratios holds a byte hit ratio for each policy.
type ratios map[string]float64

// gapClosed returns how far a byte hit ratio is from LRU's to the optimum's.
func (r ratios) gapClosed(ratio float64) float64 {
	return (ratio - r["lru"]) / (r["optimum"] - r["lru"])
}

// simulate runs policies without prefetch, in a share of the catalogue.
func simulate(ctx context.Context, t *sim.Trace, share float64, policies ...string) (ratios, error) {
	study := sim.Study{Policies: policies, Sizes: []int64{int64(share * float64(t.CatalogueBytes))}, Origin: sim.DefaultOrigin}
	findings, err := study.Run(ctx, t)
	found := ratios{}
	for _, r := range findings.Results {
		found[r.Policy] = r.ByteHitRatio
	}
	return found, err
}

// overSeeds returns the mean ratios, and those of each seed.
func overSeeds(ctx context.Context, w sim.Workload, share float64, policies ...string) (mean ratios, each []ratios, err error) {
	mean = ratios{}
	for w.Seed = *firstSeed; w.Seed < *firstSeed+*seeds; w.Seed++ {
		t, err := w.Generate()
		if err != nil {
			return nil, nil, err
		}
		found, err := simulate(ctx, t, share, policies...)
		if err != nil {
			return nil, nil, err
		}
		for name, ratio := range found {
			mean[name] += ratio / float64(*seeds)
		}
		each = append(each, found)
	}
	return mean, each, nil
}

func verdict(met bool) string {
	if met {
		return "met"
	}
	return "SHORT"
}

func closesTheGap(ctx context.Context, workload string, target float64) error {
	fmt.Printf("\n%s, cache 10%%: the gap from lru to the optimum that forecast closes\n", strings.ToUpper(workload))
	for _, zipf := range []float64{0.47, 0.6, 0.73} {
		mean, each, err := overSeeds(ctx, sim.Workload{Name: workload, Zipf: zipf}, 0.1, "forecast", "lru", "optimum")
		if err != nil {
			return err
		}
		closed := mean.gapClosed(mean["forecast"])
		low, high := closed, closed
		for _, r := range each {
			low, high = min(low, r.gapClosed(r["forecast"])), max(high, r.gapClosed(r["forecast"]))
		}
		fmt.Printf("  Zipf %.2f  lru %.3f  forecast %.3f  optimum %.3f  closes %.1f%% (seeds %.1f to %.1f)  target %.0f%%  %s\n",
			zipf, mean["lru"], mean["forecast"], mean["optimum"], 100*closed, 100*low, 100*high, 100*target, verdict(closed >= target))
	}
	return nil
}

func keepsUp(ctx context.Context, workload string, rivals []string, allowance float64, shares ...float64) error {
	fmt.Printf("\n%s: forecast against the best of %s\n", strings.ToUpper(workload), strings.Join(rivals, ", "))
	for _, share := range shares {
		mean, _, err := overSeeds(ctx, sim.Workload{Name: workload, Zipf: 0.6}, share, append([]string{"forecast"}, rivals...)...)
		if err != nil {
			return err
		}
		best := rivals[0]
		for _, name := range rivals {
			if mean[name] > mean[best] {
				best = name
			}
		}
		lead := mean["forecast"] - mean[best]
		fmt.Printf("  cache %.0f%%  forecast %.3f  %s %.3f  lead %+.1f points  target %.0f or more  %s\n",
			100*share, mean["forecast"], best, mean[best], 100*lead, 0-100*allowance, verdict(lead >= -allowance))
	}
	return nil
}
