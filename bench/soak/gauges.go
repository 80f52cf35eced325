//go:build linux

package main

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"

	"github.com/peeredge/peeredge/bench/internal/rig"
)

const (
	quarters = 4
	mebibyte = 1 << 20
)

// A gauge is one figure that must stay flat.
type gauge struct {
	owner, name string
	// unit divides what read returns.
	unit float64
	// slack is how far it may rise from the third quarter to the fourth.
	slack float64
	// fromZero judges the figure itself, and not its rise.
	fromZero bool
	read     func(context.Context) (float64, error)
	samples  []float64
}

type gauges []*gauge

// gauges has slacks that one goroutine or descriptor left by each reload would pass three times over.
func (s *site) gauges() (all gauges) {
	add := func(owner, name string, unit, slack float64, read func(context.Context) (float64, error)) {
		all = append(all, &gauge{owner: owner, name: name, unit: unit, slack: slack, read: read})
	}
	addProcess := func(owner string, p *rig.Process) {
		add(owner, "resident MiB", mebibyte>>10, 8, func(context.Context) (float64, error) {
			status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.ID())) // the figure is missing then
			return figureAfter("RssAnon:", string(status), nil)
		})
		add(owner, "descriptors", 1, 10, func(context.Context) (float64, error) {
			open, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", p.ID()))
			return float64(len(open)), err
		})
	}
	for i, e := range s.edges {
		owner := fmt.Sprint("edge ", i+1)
		profiled := func(path, label string) func(context.Context) (float64, error) {
			return func(ctx context.Context) (float64, error) {
				text, err := e.ask(ctx, http.MethodGet, "/debug/pprof/"+path, nil)
				return figureAfter(label, text, err)
			}
		}
		add(owner, "heap MiB", mebibyte, 1, profiled("heap?gc=1&debug=1", "\n# HeapAlloc = "))
		add(owner, "goroutines", 1, 10, profiled("goroutine?debug=1", "goroutine profile: total "))
		addProcess(owner, e.Process)
	}
	addProcess("seed", s.seed)
	add("Redis", "index keys", 1, 50, s.indexKeys)
	add("Redis", "lasting keys", 1, 0, s.lastingKeys)
	all[len(all)-1].fromZero = true
	return all
}

// indexKeys leaves out the segments' access records, which are meant to outlive the run.
func (s *site) indexKeys(ctx context.Context) (float64, error) {
	keys, err := s.index.Keys(ctx, "*").Result()
	return float64(len(slices.DeleteFunc(keys, func(key string) bool { return strings.Contains(key, "}:wants:") }))), err
}

// lastingKeys counts those without an expiry.
func (s *site) lastingKeys(ctx context.Context) (float64, error) {
	info, err := s.index.Info(ctx, "keyspace").Result()
	keys, err := figureAfter("keys=", strings.ReplaceAll(info, ",", " "), err)
	expiring, err := figureAfter("expires=", strings.ReplaceAll(info, ",", " "), err)
	return keys - expiring, err
}

func figureAfter(label, text string, err error) (figure float64, _ error) {
	if err == nil {
		_, rest, _ := strings.Cut(text, label)
		_, err = fmt.Sscan(rest, &figure)
	}
	return figure, err
}

func (all gauges) sample(ctx context.Context) error {
	for _, g := range all {
		figure, err := g.read(ctx)
		if err != nil {
			return fmt.Errorf("reading the %s of %s, which may have died: %w", g.name, g.owner, err)
		}
		g.samples = append(g.samples, figure/g.unit)
	}
	return nil
}

// line is the latest sample.
func (all gauges) line() string {
	var b strings.Builder
	for i, g := range all {
		if i == 0 || g.owner != all[i-1].owner {
			fmt.Fprintf(&b, "  %s:", g.owner)
		}
		fmt.Fprintf(&b, " %.0f %s", g.samples[len(g.samples)-1], g.name)
	}
	return b.String()
}

func (g *gauge) median(quarter int) float64 {
	n := len(g.samples)
	part := slices.Sorted(slices.Values(g.samples[quarter*n/quarters : (quarter+1)*n/quarters]))
	return part[len(part)/2]
}

func (all gauges) judge() error {
	var rising []string
	fmt.Printf("%-22s %8s %8s %8s %8s %8s %8s\n", "Median of each quarter", "first", "second", "third", "fourth", "rise", "allowed")
	for _, g := range all {
		name, rise := g.owner+" "+g.name, g.median(3)
		if !g.fromZero {
			rise -= g.median(2)
		}
		fmt.Printf("%-22s %8.1f %8.1f %8.1f %8.1f %+8.1f %8.1f\n", name, g.median(0), g.median(1), g.median(2), g.median(3), rise, g.slack)
		if rise > g.slack {
			rising = append(rising, name)
		}
	}
	if len(rising) > 0 {
		return fmt.Errorf("not flat: %s; -profile saves what shows why", strings.Join(rising, ", "))
	}
	return nil
}
