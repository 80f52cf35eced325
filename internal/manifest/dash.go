package manifest

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	unknown         = time.Duration(-1)
	maxAlternatives = 64
)

// dashReader turns the tree of an MPD into renditions.
type dashReader struct {
	values
	m      *Manifest
	budget *budget
	base   address
	keys   map[string]bool

	epoch   time.Time
	depth   time.Duration
	clocked []*Template // live templates that grow with the clock
}

// period is a Period with its place in the presentation worked out.
type period struct {
	*element
	index           int
	start, duration time.Duration
}

// baseURL is one alternative of the BaseURL elements above a representation.
type baseURL struct {
	address
	early time.Duration
	given bool // by a BaseURL; otherwise it is the MPD's own address
}

func parseDASH(text []byte, marked bool, base *url.URL, now time.Time, b *budget) (*Manifest, error) {
	text, err := decodeXML(text, marked)
	if err != nil {
		return nil, err
	}
	root, err := readTree(text, b)
	if err != nil {
		return nil, err
	}
	m := &Manifest{Format: DASH, Live: root.attr("type") == "dynamic"}
	d := &dashReader{m: m, budget: b, base: parseAddress(base.String()), keys: map[string]bool{}}
	mpd := levels{root}
	if m.Live {
		m.AvailabilityStart = d.date(mpd, "availabilityStartTime")
		m.Published, _ = parseDate(root.attr("publishTime"))
		m.Patchable = d.patchable(root, text)
		m.UpdatePeriod = d.duration(mpd, "minimumUpdatePeriod", 0)
		alwaysUpdated := m.UpdatePeriod == 0 && root.attr("minimumUpdatePeriod") != ""
		m.Momentary = alwaysUpdated || slices.ContainsFunc(root.children["UTCTiming"], tellsTime)
		d.depth = d.duration(mpd, "timeShiftBufferDepth", 0)
		if d.epoch = m.AvailabilityStart; d.epoch.IsZero() {
			d.epoch = now
		}
	}
	d.readProtection(root)
	bases := d.basesOf(root, []baseURL{{address: d.base}})
	for _, p := range d.periods(root) {
		d.readPeriod(p, bases)
	}
	if m.TargetDuration == 0 {
		m.TargetDuration = d.duration(mpd, "maxSegmentDuration", 0)
	}
	for _, t := range d.clocked {
		t.maxWindow = max(1, (int64(b.Segments)-b.segments)/int64(len(d.clocked)))
	}
	if d.err != nil {
		return nil, d.err
	}
	return m, nil
}

func tellsTime(utcTiming *element) bool {
	return strings.HasPrefix(strings.ToLower(utcTiming.attr("schemeIdUri")), "urn:mpeg:dash:utc:direct:")
}

// check keeps the first error, and reports whether there has been none.
func (d *dashReader) check(err error) bool {
	if d.err == nil {
		d.err = err
	}
	return d.err == nil
}

func (d *dashReader) periods(root *element) []period {
	var periods []period
	next := time.Duration(0)
	for i, e := range root.children["Period"] {
		p := period{element: e, index: i, start: d.duration(levels{e}, "start", next), duration: d.duration(levels{e}, "duration", unknown)}
		if p.start == unknown {
			// In a live stream this announces a period whose time has not been set.
			if d.m.Live {
				continue
			}
			p.start = periods[len(periods)-1].start
		}
		if next = unknown; p.duration != unknown {
			next = clamp(p.start + p.duration)
		}
		periods = append(periods, p)
	}
	end := d.duration(levels{root}, "mediaPresentationDuration", unknown)
	for i := len(periods) - 1; i >= 0; i-- {
		p := &periods[i]
		cutByNext := i < len(periods)-1 && end-p.start < p.duration
		if endsThere := p.duration == unknown || cutByNext; endsThere && end > p.start {
			p.duration = end - p.start
		}
		end = p.start
	}
	return periods
}

func (d *dashReader) readPeriod(p period, bases []baseURL) {
	bases = d.basesOf(p.element, bases)
	d.readProtection(p.element)
	for _, set := range p.children["AdaptationSet"] {
		setBases := d.basesOf(set, bases)
		d.readProtection(set)
		for _, representation := range set.children["Representation"] {
			d.readProtection(representation)
			d.readRepresentation(p, levels{representation, set, p.element}, d.basesOf(representation, setBases))
		}
	}
}

// basesOf resolves each BaseURL of e against each of its parent's.
func (d *dashReader) basesOf(e *element, parents []baseURL) []baseURL {
	if d.err != nil {
		return nil
	}
	if e.child("BaseURL") == nil {
		return parents
	}
	var bases []baseURL
	for _, parent := range parents {
		for _, child := range e.children["BaseURL"] {
			base := baseURL{parent.follow(child.content()), clamp(parent.early + earliness(levels{child})), parent.given || child.content() != ""}
			if !d.check(d.budget.addURL(len(base.origin) + len(base.path) + len(base.query))) {
				return nil
			}
			if !slices.ContainsFunc(bases, func(b baseURL) bool { return b.address == base.address }) {
				bases = append(bases, base)
			}
			if len(bases) > maxAlternatives {
				d.check(fmt.Errorf("%w: its BaseURLs combine into more than %d alternatives; list fewer", ErrTooLarge, maxAlternatives))
				return nil
			}
		}
	}
	return bases
}

// earliness reads availabilityTimeOffset. INF makes all segments available at once.
func earliness(from levels) time.Duration {
	s, _ := strconv.ParseFloat(from.attr("availabilityTimeOffset"), 64)
	return seconds(s)
}

func (d *dashReader) readRepresentation(p period, chain levels, bases []baseURL) {
	described := Rendition{
		ID:       chain[0].attr("id"),
		Codecs:   chain.attr("codecs"),
		Language: chain.attr("lang"),
		Track:    trackOf(chain),
		Period:   p.index,
		PeriodID: cmp.Or(p.attr("id"), p.start.String()),
	}
	described.Bandwidth = d.count(chain[:1], "bandwidth", 0)
	if ranking, ok := parseCount(chain[0].attr("qualityRanking")); ok {
		described.Score = 1 / (1 + float64(ranking)) // the lowest ranking is the best
	}
	if width, height := chain.attr("width"), chain.attr("height"); width != "" && height != "" {
		described.Resolution = fmt.Sprintf("%.10sx%.10s", width, height)
	}
	// Absolute segment URLs come out the same under every alternative.
	seen := map[string]bool{}
	for i, base := range bases {
		if !d.check(d.budget.addRendition()) {
			return
		}
		r := described
		r.Alternative = i
		d.readSegments(&r, p, chain, base)
		if first := r.firstURL(); !seen[first] {
			seen[first] = true
			d.m.Renditions = append(d.m.Renditions, &r)
		}
	}
}

func (r *Rendition) firstURL() string {
	switch {
	case r.Template != nil:
		return string(r.Template.URL.Append(nil, Position{}))
	case len(r.Segments) > 0:
		return r.Segments[0].URL
	}
	return ""
}

func trackOf(chain levels) Track {
	family, _, _ := strings.Cut(cmp.Or(chain.attr("contentType"), chain.attr("mimeType")), "/")
	switch {
	case family == "video":
		return Video
	case family == "audio":
		return Audio
	case family == "image":
		return Images
	case family == "text" || strings.Contains(chain.attr("mimeType"), "ttml"):
		return Subtitles
	}
	return trackOfCodecs(chain.attr("codecs"))
}

var drmSystems = map[string]string{
	"urn:uuid:edef8ba9-79d6-4ace-a3c8-27dcd51d21ed": "Widevine",
	"urn:uuid:9a04f079-9840-4286-ab92-e65be0885f95": "PlayReady",
	"urn:uuid:94ce86fb-07ff-4f43-adb8-93d2fa968ca2": "FairPlay",
	"urn:uuid:e2719d58-a985-b3c9-781a-b030af78d30e": "ClearKey",
	"urn:uuid:1077efec-c0b2-4d02-ace3-3c1e52e2fb4b": "ClearKey",
}

func (d *dashReader) readProtection(e *element) {
	for _, protection := range e.children["ContentProtection"] {
		scheme := protection.attr("schemeIdUri")
		d.m.addEncryption(cmp.Or(drmSystems[strings.ToLower(scheme)], protection.attr("value"), scheme))
		for _, name := range []string{"Laurl", "laurl", "la_url"} {
			for _, licence := range protection.children[name] {
				d.addKey(cmp.Or(licence.attr("licenseUrl"), licence.content()))
			}
		}
	}
}

func (d *dashReader) addKey(ref string) {
	if ref == "" || d.err != nil {
		return
	}
	if key := d.resolve(d.base, ref); !d.keys[key] && d.check(d.budget.addOther()) {
		d.keys[key] = true
		d.m.Keys = append(d.m.Keys, Item{Kind: KindKey, URL: key})
	}
}

func (d *dashReader) resolve(base address, ref string) string {
	resolved, err := d.budget.resolve(base, ref)
	d.check(err)
	return resolved
}
