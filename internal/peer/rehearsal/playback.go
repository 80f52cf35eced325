package rehearsal

import "time"

// playback models a player's buffer. It starts once every track has a segment,
// and stalls while one has run out. It is given the time, and does no I/O.
type playback struct {
	tracks   []track
	started  bool
	position time.Duration
	at       time.Time

	stalling bool
	stalls   int
	stalled  time.Duration
}

type track struct {
	loaded time.Duration
	ended  bool
}

// limit is how far the tracks can be played, and whether that is the end.
func (p *playback) limit() (limit time.Duration, end bool) {
	end = true
	for _, t := range p.tracks {
		switch {
		case t.ended && end:
			limit = max(limit, t.loaded)
		case t.ended:
		case end:
			limit, end = t.loaded, false
		default:
			limit = min(limit, t.loaded)
		}
	}
	return limit, end
}

// advance plays up to now.
func (p *playback) advance(now time.Time) {
	elapsed := now.Sub(p.at)
	if p.at = now; !p.started {
		return
	}
	limit, end := p.limit()
	played := min(elapsed, max(limit-p.position, 0))
	p.position += played
	if played > 0 {
		p.stalling = false
	}
	if starved := elapsed - played; starved > 0 && !end {
		if !p.stalling {
			p.stalls++
		}
		p.stalling, p.stalled = true, p.stalled+starved
	}
}

// load adds media to a track, and reports whether playback starts with it.
func (p *playback) load(i int, d time.Duration, ended bool, now time.Time) (starts bool) {
	p.advance(now)
	p.tracks[i] = track{p.tracks[i].loaded + d, ended}
	limit, _ := p.limit()
	starts = !p.started && limit > 0
	p.started = p.started || starts
	return starts
}

// buffer is how long track i can play without more. Before the start, every moment counts.
func (p *playback) buffer(i int, now time.Time) time.Duration {
	if p.advance(now); !p.started {
		return 0
	}
	return max(p.tracks[i].loaded-p.position, 0)
}
