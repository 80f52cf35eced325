package sim

import (
	"fmt"
	"html"
	"io"
	"math"
	"slices"
	"strings"
)

// The chart's layout, in pixels.
const (
	plotWidth, plotHeight = 280, 260
	plotLeft, plotTop     = 56, 96
	panelWidth            = plotLeft + plotWidth + 24
	chartWidth            = 3*panelWidth + 16
	chartHeight           = plotTop + plotHeight + 56
	labelWidth            = 54
)

// colours can be told apart with the common kinds of colour blindness.
var colours = []string{"#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#882255", "#999933"}

var panels = []struct {
	title string
	value func(Result) float64
}{
	{"Byte hit ratio (more is better)", func(r Result) float64 { return r.ByteHitRatio }},
	{"Late bytes (fewer is better)", func(r Result) float64 { return r.LateByteRatio }},
	{"Delayed starts (fewer is better)", func(r Result) float64 { return r.DelayedStartRatio }},
}

type chart struct {
	strings.Builder
	// results are ordered by size.
	results  []Result
	policies []string
}

func (c *chart) add(format string, args ...any) { fmt.Fprintf(c, format+"\n", args...) }

// WriteChart draws the results against cache size, as SVG.
func (f Findings) WriteChart(w io.Writer, title string) error {
	c := &chart{results: slices.Concat(f.Results, f.Needs)}
	for _, r := range c.results {
		if !slices.Contains(c.policies, r.Policy) {
			c.policies = append(c.policies, r.Policy)
		}
	}
	slices.SortStableFunc(c.results, bySize)
	title = html.EscapeString(strings.Map(func(r rune) rune { return max(r, ' ') }, title))
	c.add(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" font-family="sans-serif" font-size="12" role="img">`,
		chartWidth, chartHeight)
	c.add(`<title>%s</title><rect width="100%%" height="100%%" fill="#fff"/>`, title)
	c.add(`<text x="16" y="26" font-size="16" font-weight="bold">%s</text>`, title)
	for i, name := range c.policies {
		x := 16 + i*min(128, (chartWidth-16)/len(c.policies))
		c.add(`<path d="M%d 48h24" %s/><text x="%d" y="52">%s</text>`, x, c.stroke(i), x+30, html.EscapeString(name))
	}
	for i, panel := range panels {
		c.add(`<g transform="translate(%d %d)">`, i*panelWidth+plotLeft, plotTop)
		c.add(`<text y="-14" font-weight="bold">%s</text>`, panel.title)
		c.plot(panel.value)
		c.add(`</g>`)
	}
	c.add(`</svg>`)
	_, err := io.WriteString(w, c.String())
	return err
}

// colour draws baselines in grey.
func (c *chart) colour(policy int) string {
	switch c.policies[policy] {
	case "optimum":
		return "#000"
	case "s3fifo":
		return "#888"
	}
	return colours[policy%len(colours)]
}

func (c *chart) stroke(policy int) string {
	style := fmt.Sprintf(`fill="none" stroke="%s" stroke-width="2"`, c.colour(policy))
	if name := c.policies[policy]; name == "optimum" || name == "s3fifo" {
		style += ` stroke-dasharray="5 3"`
	}
	return style
}

// x places a size on a logarithmic axis.
func (c *chart) x(bytes int64) float64 {
	log := func(bytes int64) float64 { return math.Log(float64(max(bytes, 1))) }
	low, high := log(c.results[0].CacheBytes), log(c.results[len(c.results)-1].CacheBytes)
	if low == high {
		return plotWidth / 2
	}
	return plotWidth * (log(bytes) - low) / (high - low)
}

func (c *chart) plot(value func(Result) float64) {
	var low, high float64
	for _, r := range c.results {
		low, high = min(low, value(r)), max(high, value(r))
	}
	step := 0.001
	for i := 0; (high-low)/step > 6; i++ {
		step *= []float64{2, 2.5, 2}[i%3]
	}
	bottom, top := math.Floor(low/step), max(math.Ceil(high/step), 1)
	y := func(v float64) float64 { return plotHeight * (top - v/step) / (top - bottom) }
	for line := bottom; line <= top; line++ {
		c.add(`<path d="M0 %.1fh%d" stroke="#ddd"/><text x="-8" y="%.1f" text-anchor="end">%.4g%%</text>`,
			y(line*step), plotWidth, y(line*step)+4, 100*line*step)
	}
	labelled := math.Inf(-1)
	for _, r := range c.results {
		if x := c.x(r.CacheBytes); x-labelled >= labelWidth {
			labelled = x
			c.add(`<path d="M%.1f %dv5" stroke="#888"/><text x="%.1[1]f" y="%[3]d" text-anchor="middle">%s</text>`, x, plotHeight, plotHeight+20, size(r.CacheBytes))
		}
	}
	c.add(`<text x="%d" y="%d" text-anchor="middle" fill="#555">cache size</text>`, plotWidth/2, plotHeight+40)
	for i, name := range slices.Backward(c.policies) { // the first lies on top
		var points []string
		for _, r := range c.results {
			if r.Policy == name {
				points = append(points, fmt.Sprintf("%.1f,%.1f", c.x(r.CacheBytes), y(value(r))))
				c.add(`<circle cx="%.1f" cy="%.1f" r="3" fill="%s"><title>%s, %s: %s</title></circle>`,
					c.x(r.CacheBytes), y(value(r)), c.colour(i), html.EscapeString(name), size(r.CacheBytes), percent(value(r)))
			}
		}
		c.add(`<polyline points="%s" %s/>`, strings.Join(points, " "), c.stroke(i))
	}
}
