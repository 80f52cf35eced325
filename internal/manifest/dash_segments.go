package manifest

import (
	"slices"
	"time"
)

// readSegments fills r from the innermost of SegmentTemplate, SegmentList and SegmentBase.
func (d *dashReader) readSegments(r *Rendition, p period, chain levels, base baseURL) {
	for _, level := range chain {
		switch {
		case level.child("SegmentTemplate") != nil:
			d.readTemplate(r, p, chain.children("SegmentTemplate"), base)
			return
		case level.child("SegmentList") != nil:
			d.readList(r, p, chain.children("SegmentList"), base)
			return
		case level.child("SegmentBase") != nil:
			d.readFile(r, p, chain.children("SegmentBase"), base)
			return
		}
	}
	d.readFile(r, p, nil, base)
}

func (d *dashReader) readInit(r *Rendition, from levels, base baseURL) {
	init := Item{Kind: KindInit}
	if template := from.attr("initialization"); template != "" {
		pattern, err := parsePattern(template, r, d.budget)
		if !d.check(err) {
			return
		}
		init.URL = d.resolve(base.address, string(pattern.Append(nil, Position{})))
	} else if given := from.children("Initialization"); len(given) > 0 {
		init.URL = d.resolve(base.address, given[0].attr("sourceURL"))
		init.Range = d.byteRange(given[:1], "range")
	} else {
		return
	}
	r.Inits = []Item{init}
}

// readFile reads a representation that is one file, at its BaseURL.
func (d *dashReader) readFile(r *Rendition, p period, from levels, base baseURL) {
	if !base.given {
		return
	}
	d.readInit(r, from, base)
	r.Index = d.byteRange(from, "indexRange")
	d.addWhole(r, p, d.resolve(base.address, ""))
}

func (d *dashReader) addWhole(r *Rendition, p period, url string) {
	d.check(d.budget.addSegments(1))
	r.Segments = []Item{{Kind: KindSegment, URL: url, Start: p.start, Duration: max(p.duration, 0)}}
}

func (d *dashReader) readList(r *Rendition, p period, from levels, base baseURL) {
	d.readInit(r, from, base)
	var urls []segmentURL
	if i := slices.IndexFunc(from, func(e *element) bool { return len(e.urls) > 0 }); i >= 0 {
		urls = from[i].urls
	}
	if len(urls) == 0 || !d.check(d.budget.addSegments(int64(len(urls)))) {
		return
	}
	// The list decides how many segments there are, not the period.
	whole := max(p.duration, 0)
	p.duration = unknown
	times := d.readTimeline(p, from, int64(len(urls)))
	r.Sequence = d.count(from, "startNumber", 1)
	r.Segments = make([]Item, len(urls))
	for i, u := range urls {
		s := Item{Kind: KindSegment, URL: d.resolve(base.address, u.media), Range: u.bytes, Start: p.start, Sequence: r.Sequence + int64(i)}
		if d.err != nil {
			return
		}
		if int64(i) < times.Len() {
			at := times.Position(int64(i))
			s.Start, s.Duration = at.Start, at.Duration
		} else if len(urls) == 1 {
			s.Duration = whole
		}
		r.Segments[i] = s
	}
}

func (d *dashReader) readTemplate(r *Rendition, p period, from levels, base baseURL) {
	d.readInit(r, from, base)
	if from.attr("media") == "" {
		return
	}
	pattern, err := parsePattern(from.attr("media"), r, d.budget)
	if !d.check(err) {
		return
	}
	t := &Template{
		URL:   pattern.Map(func(ref string) string { return d.resolve(base.address, ref) }),
		live:  d.m.Live,
		epoch: d.epoch,
		depth: d.depth,
	}
	timed := from.attr("duration") != "" || len(from.children("SegmentTimeline")) > 0
	if len(t.URL.Fields) == 0 || !timed {
		d.addWhole(r, p, string(t.URL.Append(nil, Position{Number: d.count(from, "startNumber", 1)})))
		return
	}
	t.timeline = d.readTimeline(p, from, int64(d.budget.Segments)+1)
	if t.Len() == 0 {
		return
	}
	r.Template, r.Sequence = t, t.runs.at(0).number

	if !t.live {
		if p.duration == unknown && t.Len() > t.written && from.attr("endNumber") == "" {
			d.check(malformed("representation %.40q has no end; give its Period a duration, or the MPD a mediaPresentationDuration", r.ID))
		}
		d.check(d.budget.addSegments(t.Len()))
		return
	}
	d.check(d.budget.addSegments(max(t.written, 1)))
	if t.Len() > t.written {
		d.clocked = append(d.clocked, t)
	}
	// No origin has a live segment before it begins, even if it says INF.
	longest := t.duration(t.runs.at(t.runs.len - 1).ticks)
	t.early = min(base.early+earliness(from), longest)
	d.m.LowLatency = d.m.LowLatency || t.early > 0
}

// readTimeline reads a SegmentTimeline, or the fixed duration that stands for one.
// It stops at the first run that starts at or beyond segment number limit.
func (d *dashReader) readTimeline(p period, from levels, limit int64) timeline {
	t := timeline{timescale: max(d.count(from, "timescale", 1), 1), offset: d.count(from, "presentationTimeOffset", 0), periodStart: p.start}
	var steps []step
	if given := from.children("SegmentTimeline"); len(given) > 0 {
		steps = given[0].steps
	} else if ticks := d.count(from, "duration", 0); ticks > 0 {
		steps = []step{{time: t.offset, number: -1, ticks: ticks, repeat: -1}}
	}
	periodEnd := int64(forever)
	if p.duration != unknown {
		// Rounded up: a period that ends within a tick still needs the segment that starts on it.
		periodEnd = t.offset
		if p.duration > 0 {
			periodEnd = clamp(t.offset + scale(int64(p.duration-1), t.timescale, int64(time.Second)) + 1)
		}
	}
	lastNumber := d.count(from, "endNumber", forever)

	var all []run
	next := run{number: d.count(from, "startNumber", 1)}
	for i, s := range steps {
		if next.index >= limit {
			break
		}
		r := next
		if s.time >= 0 {
			r.time = s.time
		}
		r.number = max(r.number, s.number)
		r.ticks, r.count = s.ticks, s.repeat+1
		open := s.repeat < 0 && i == len(steps)-1
		switch {
		case open:
			r.count = segmentsUntil(periodEnd, r)
		case s.repeat < 0:
			r.count = max(1, segmentsUntil(steps[i+1].time, r))
		}
		r.count = min(r.count, (forever-r.time)/r.ticks, lastNumber-r.number+1)
		if r.count <= 0 {
			break
		}
		all = append(all, r)
		next = run{index: r.index + r.count, number: r.number + r.count, time: r.time + r.count*r.ticks}
		if !open {
			t.written = next.index
		}
		d.m.TargetDuration = max(d.m.TargetDuration, t.duration(r.ticks))
	}
	t.runs = packRuns(all)
	return t
}

// segmentsUntil counts the segments of r that start before end.
func segmentsUntil(end int64, r run) int64 {
	if end <= r.time {
		return 0
	}
	return (end-r.time-1)/r.ticks + 1
}
