package differential

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"time"
)

// judge holds replies against the origin's. Each method that widens what it accepts
// is one of the exceptions in docs/security.md.
type judge struct {
	*World
	edge Edge
	// listed holds, for each segment, the broadcast whose manifest first showed it to a viewer,
	// and relisted the latest other one.
	listed, relisted map[string]int
	sessions         map[string]bool
}

var session = regexp.MustCompile(`session=\d+`)

func (j *judge) check(r request, got Reply) error {
	down := j.now().down
	switch cookie := got.Header.Get("Set-Cookie"); {
	case cookie != "" && cookie != "seen="+r.header.Get("User-Agent"):
		return errors.New("the viewer got another's cookie")
	case down && got.Status == http.StatusServiceUnavailable:
		return nil
	case got.Cut && j.mayBreakOff(r):
		return nil
	case got.Cut:
		return errors.New("the reply broke off")
	}
	if id := string(session.Find(got.Body)); id != "" && r.name == manifestName && !down {
		if j.sessions[id] {
			return errors.New("the viewer got another's session")
		}
		j.sessions[id] = true
	}
	for _, s := range j.recentStates(r) {
		for _, as := range j.standIns(r) {
			if want := j.originAlone(r.name, as, s); same(got, want) {
				j.noteListed(r, got, s)
				return nil
			}
		}
	}
	want := j.originAlone(r.name, r.header, j.now())
	return fmt.Errorf("the origin alone gives %d with %d bytes %.20q, but the viewer got %.20q", want.Status, len(want.Body), want.Body, got.Body)
}

func (j *judge) noteListed(r request, got Reply, s state) {
	if r.name != manifestName {
		return
	}
	for line := range strings.FieldsSeq(string(got.Body)) {
		if first, known := j.listed[line]; !known {
			j.listed[line] = s.broadcast
		} else if s.broadcast > first {
			j.relisted[line] = max(j.relisted[line], s.broadcast)
		}
	}
}

func (j *judge) originAlone(name string, h http.Header, s state) Reply {
	r, w := httptest.NewRequest(http.MethodGet, "/"+name, nil), httptest.NewRecorder()
	r.Header = h
	j.rules.serve(w, r, s, 0)
	return Reply{Status: w.Code, Header: w.Header(), Body: w.Body.Bytes()}
}

func same(got, want Reply) bool {
	if got.Status != want.Status || got.Header.Get("Content-Range") != want.Header.Get("Content-Range") {
		return false
	}
	if bytes.HasPrefix(want.Body, []byte("#EXTM3U")) {
		return bytes.Equal(session.ReplaceAll(got.Body, nil), session.ReplaceAll(want.Body, nil))
	}
	return bytes.Equal(got.Body, want.Body)
}

// recentStates are those that a reply may be from: a copy is served for its lifetime,
// but no segment once its manifest has changed to a later broadcast's.
func (j *judge) recentStates(r request) (states []state) {
	j.mu.Lock()
	defer j.mu.Unlock()
	present := j.history[len(j.history)-1]
	lifetime := j.lifetime(r.name, present.down)
	for _, p := range slices.Backward(j.history) {
		outlived := !p.until.IsZero() && j.edge.Wait != nil && r.began.Sub(p.until) > lifetime
		if !p.down && !outlived && p.broadcast >= j.relisted[r.name] {
			states = append(states, p.state)
		}
	}
	return states
}

func (j *judge) lifetime(name string, down bool) time.Duration {
	lifetime := lifetimeIn(j.rules.control(name))
	unbounded := lifetime < 0 || lifetime > targetDuration/2
	switch {
	case name == manifestName && j.rules.Kind == live && unbounded:
		return targetDuration / 2
	case lifetime >= 0 && j.rules.Kind == live && name != manifestName && !j.edge.OriginAuth:
		return max(lifetime, targetDuration+targetDuration/8) // it is checked about once a duration
	case lifetime >= 0:
		return lifetime
	case name == manifestName:
		lifetime = time.Minute
	default:
		lifetime = time.Hour
	}
	if down {
		lifetime += time.Hour
	}
	return lifetime
}

// standIns are the requests whose reply the viewer may get: its own, and those of the exceptions.
func (j *judge) standIns(r request) []http.Header {
	all := []http.Header{r.header}
	control := j.rules.control(r.name)
	if j.edge.OriginAuth || strings.Contains(control, "private") || control == "no-store" {
		return all
	}
	as := func(lines ...string) {
		h := http.Header{}
		for _, line := range append(lines, "Range: "+r.header.Get("Range")) {
			if name, value, _ := strings.Cut(line, ": "); value != "" {
				h.Set(name, value)
			}
		}
		all = append(all, h)
	}
	if j.now().down || j.countsAsStranger(r) {
		as()
	}
	// A hit skips the origin's check of Referer, whichever way that went.
	if j.rules.Guard == bansReferer {
		as()
		as("Referer: " + thief)
	}
	if j.isPublic(r) {
		as()
		as("Cookie: s=paid", "X-Plan: paid")
		as("Cookie: s=banned", "Cf-Ipcountry: XX")
	}
	return all
}

// isPublic reports whether the origin says that all may have the file, though it tells viewers apart.
// Those whom it refuses by their credentials are still refused.
func (j *judge) isPublic(r request) bool {
	control := j.rules.control(r.name)
	marked := strings.Contains(control, "public") || strings.Contains(control, "s-maxage")
	bansByCredential := j.rules.Guard == bansCookie || j.rules.Guard == bansHeader
	banned := bansByCredential && j.rules.Refusal != http.StatusOK
	return marked && !banned
}

// countsAsStranger reports whether the origin may have given the viewer the shared
// copy of the rendition's first segment, or of a short range. Its word holds for the rest.
func (j *judge) countsAsStranger(r request) bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	isViewer := func(h http.Header) bool {
		return !slices.ContainsFunc([]string{"Cookie", "X-Plan", "CF-IPCountry"}, func(name string) bool { return h.Get(name) != r.header.Get(name) })
	}
	hadFreeSegment := r.name != manifestName && j.rules.Reach == laterSegments && slices.ContainsFunc(j.served[segmentName(0)], isViewer)
	return j.rules.Guard == previews || hadFreeSegment
}

// mayBreakOff reports whether the origin may have changed, failed or refused in the middle of a large file.
func (j *judge) mayBreakOff(r request) bool {
	if j.rules.Kind != largeFile {
		return false
	}
	s := j.now()
	mayRefuseStandIn := !j.edge.OriginAuth && len(j.standIns(r)) > 1
	return s.down || s.broadcast > 0 || mayRefuseStandIn
}
