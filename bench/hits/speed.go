//go:build linux

package main

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
)

// compare runs one case, prints its table, and returns its line for the summary.
func (b *bench) compare(ctx context.Context, c speedCase) (string, error) {
	var entrants []*entrant
	defer func() {
		for _, e := range entrants {
			e.stop()
		}
	}()
	for _, name := range c.servers() {
		if !slices.Contains(strings.Split(*servers, ","), name) {
			continue
		}
		e, err := b.enter(ctx, c, name)
		if err != nil {
			return "", err
		}
		entrants = append(entrants, e)
		if err := e.warm(ctx); err != nil {
			return "", e.blame(err)
		}
	}
	if len(entrants) == 0 {
		return "no server chosen", nil
	}
	count := *rounds
	if !c.isMedia() && c.target > 0 {
		count *= 2 // a difference of 3% drowns in fewer
	}
	for round := range count {
		// A round gives each server a turn, so that the machine's drift cancels in its ratio.
		for turn := range entrants {
			e := entrants[(round+turn)%len(entrants)]
			s, err := e.run(ctx, *seconds)
			if err != nil {
				return "", e.blame(err)
			}
			e.samples = append(e.samples, s)
		}
	}
	if e := entrants[0]; e.admin != "" {
		if err := e.profile(ctx, filepath.Join(*profileDir, c.name+".pprof")); err != nil {
			return "", e.blame(err)
		}
	}
	printTable(entrants)
	return summarise(c, entrants), nil
}

func (e *entrant) blame(err error) error { return fmt.Errorf("%s: %w\n%s", e.name, err, e.Log()) }

func printTable(entrants []*entrant) {
	fmt.Printf("  %-9s %10s %8s %10s %13s %10s\n", "", "replies/s", "GB/s", "CPU s/GB", "CPU µs/reply", "core busy")
	for _, e := range entrants {
		fmt.Printf("  %-9s %10.0f %8.3f %10.3f %13.1f %9.0f%%\n", e.name,
			e.median(sample.rate),
			e.median(func(s sample) float64 { return s.bytes / 1e9 / s.elapsed.Seconds() }),
			e.median(func(s sample) float64 { return s.cpu.Seconds() / s.bytes * 1e9 }),
			e.median(func(s sample) float64 { return s.cpu.Seconds() / s.replies * 1e6 }),
			e.median(func(s sample) float64 { return 100 * s.cpu.Seconds() / s.elapsed.Seconds() }))
	}
}

func summarise(c speedCase, entrants []*entrant) string {
	ours := entrants[0]
	if ours.name != "peeredge" || len(entrants) == 1 {
		return fmt.Sprintf("%s: %.0f replies/s", ours.name, ours.median(sample.rate))
	}
	var parts []string
	for _, rival := range entrants[1:] {
		ratios := make([]float64, len(ours.samples))
		for round, s := range ours.samples {
			ratios[round] = s.rate() / rival.samples[round].rate()
		}
		ratio := median(ratios)
		part := fmt.Sprintf("%.3f× %s (%.2f to %.2f)", ratio, rival.name, slices.Min(ratios), slices.Max(ratios))
		if c.target > 0 && rival.name == c.servers()[1] {
			verdict := "met"
			if ratio < c.target {
				verdict = "MISSED"
			}
			part += fmt.Sprintf(", target %.2f× %s", c.target, verdict)
		}
		parts = append(parts, part)
	}
	return strings.Join(parts, "; ")
}

func (e *entrant) median(of func(sample) float64) float64 {
	values := make([]float64, len(e.samples))
	for i, s := range e.samples {
		values[i] = of(s)
	}
	return median(values)
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}
