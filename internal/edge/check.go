package edge

import (
	"context"
	"net/http"
	"time"

	"github.com/peeredge/peeredge/internal/edge/cache"
	"github.com/peeredge/peeredge/internal/edge/origin"
	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/httpcache"
)

const (
	// checkPatience is the least that a check may take before the origin counts as unreachable.
	checkPatience = 5 * time.Second
	// silentOriginPause is for how long a viewer is then spared another wait.
	silentOriginPause = 30 * time.Second
)

// needsPersonalReply reports whether the store has nothing for this viewer, whatever it holds.
// Only its text shows whom a manifest is for, so the check of one is the request itself.
func (v *clientRequest) needsPersonalReply() bool {
	if v.Class == rules.ClassManifest {
		return v.OriginAuth() || v.verdict() != verdictStranger
	}
	return !v.OriginAuth() && v.verdict() == verdictOther
}

// cleared reports whether this viewer may have a copy without a word from the origin.
func (v *clientRequest) cleared(how outcome) bool {
	switch {
	case how.answers(v):
		if how.fill.Refusal == "" {
			v.treatAsStranger() // what it was given is public
		}
		return true
	case v.OriginAuth():
		return false
	}
	return v.verdict() == verdictStranger
}

// answers reports whether the origin gave v itself all that v asks for.
func (o outcome) answers(v *clientRequest) bool {
	if !o.started || o.onError || !o.fill.Reply.Credentialed {
		return false
	}
	r := o.fill.Reply
	return o.fill.Passthrough || r.Sent["Range"] == nil || r.Status == http.StatusOK || v.covers(r, o.fill.Entry)
}

// getsRange reports whether the viewer would be sent a range of e, and not all of it.
func (v *clientRequest) getsRange(e *cache.Entry) bool {
	return v.Ranged && httpcache.RangeApplies(v.Viewer.Header, e.Meta.Header)
}

// covers reports whether a 206 holds all of e that the viewer would be sent.
func (v *clientRequest) covers(r *origin.Reply, e *cache.Entry) bool {
	given, known := httpcache.SentRange(r.Header)
	if !v.getsRange(e) {
		return known && given.Whole()
	}
	return known && given.Covers(v.Wanted)
}

// check asks the origin, as this viewer, about the stored segment or file e.
func (v *clientRequest) check(w http.ResponseWriter, e *cache.Entry) (cookies []string, passed bool, err error) {
	v.Detach()
	return segmentCheck{v, e}.run(w)
}

// treatAsStranger lets the viewer count as a stranger.
func (v *clientRequest) treatAsStranger() {
	if !v.OriginAuth() && v.HasCredentials() {
		v.setVerdict(verdictStranger, verdictLifetime)
	}
}

// ask makes a request as the viewer. The caller closes the reply. Ask reports whether
// the viewer should get the stranger's copy, if there is one, because the origin fails or is silent.
func (v *clientRequest) ask(method string, h http.Header, stored *cache.Entry) (r *origin.Reply, fails bool) {
	// An origin that is down cannot refuse anybody, but origin_auth wants its yes.
	lenient := stored != nil && stored.Meta.OK() && !v.OriginAuth() && !v.verdictSoFar().differs()
	asker := v.Request
	if asker.HasFallback = lenient; !lenient || rules.IsBlockingReload(&v.Target) {
		r = asker.Fetch(v.Viewer.Context(), method, h)
		return r, lenient && r.Failed()
	}
	ctx, cancel := context.WithCancel(v.Viewer.Context())
	timer := time.AfterFunc(max(checkPatience, 2*v.UsualDelay(cache.PreviousOf(stored))), cancel)
	r = asker.Fetch(ctx, method, h)
	if !timer.Stop() {
		v.setVerdict(verdictStranger, silentOriginPause)
		return r, true
	}
	return r, r.Failed()
}

// admitPersonal makes a passthrough fill of the viewer's own reply, and waits until it is ready.
func (v *clientRequest) admitPersonal(r *origin.Reply) *cache.Fill {
	f := v.StartPassthrough("", func(*cache.Fill) *origin.Reply { return r })
	<-f.Ready // the reply ends with the viewer
	return f
}

// respondPersonal gives the viewer what the origin answers to its own request. For a
// manifest, it learns from that whether the viewer counts as a stranger.
func (v *clientRequest) respondPersonal(w http.ResponseWriter) (again restart, err error) {
	if v.Class != rules.ClassManifest || v.OriginAuth() || v.Viewer.Method != http.MethodGet {
		return finished, v.forward(w)
	}
	v.Detach()
	stranger := v.asStranger()
	stored := stranger.LookUp()
	defer cache.Release(stored)
	r, fails := v.ask(http.MethodGet, v.PlainHeader(), stored)
	if fails {
		r.Close()
		v.originFailing = true
		return restartOriginFailing, nil
	}
	f := v.admitPersonal(r)
	v.compareManifest(f)
	return finished, v.deliver(v.Viewer.Context(), w, f, "bypass")
}

func (v *clientRequest) compareManifest(f *cache.Fill) {
	switch r := f.Reply; {
	case r.Failed() || f.Refusal == rules.RefuseBroken:
	case !r.OK():
		v.setVerdict(verdictRefused, verdictLifetime)
	case f.Entry != nil: // it is public, and is now the stored copy
	case f.Refusal != rules.RefuseCredentials || f.Outline == nil:
		v.setVerdict(verdictOther, verdictLifetime)
	case v.storedMatches(f.Outline):
		v.treatAsStranger()
	case v.verdictSoFar() == verdictStranger: // an earlier poll's comparison has ended meanwhile
	default:
		credentialed := f.Outline
		v.compareAfresh(func(e *cache.Entry) bool {
			return e.Meta.Outline.Equals(credentialed) || e.Meta.Outline.JustAfter(credentialed)
		})
	}
}

func (v *clientRequest) storedMatches(credentialed *rules.Outline) bool {
	stranger := v.asStranger()
	known, ok := stranger.Recall(v.Cache.Store.Peek)
	return ok && stranger.StillFresh(known) && known.Meta.Outline.Equals(credentialed)
}

// asStranger returns the detached request of a stranger who wants the same.
func (v *clientRequest) asStranger() *cache.Request {
	e := v.Request
	e.DropCredentials()
	e.Variant, e.Now = nil, time.Now()
	return &e
}

// compareAfresh records that the viewer got other content than a stranger. The
// stranger's copy may only be missing or old, though. So it is fetched in the
// background, and the viewer counts as a stranger if that copy is the same.
func (v *clientRequest) compareAfresh(same func(*cache.Entry) bool) {
	verdicts, hints, e, id := v.edge.shared.verdicts, v.Cache.Hints, v.asStranger(), v.verdictID()
	// A cache buster makes each poll a new manifest, so this leaves out the query.
	asking := e.Key.Resource + " " + httpcache.Decimal(int64(v.identity.id))
	has := func(kind cache.Hint, about string) bool { return hints.Has(kind, e.Space, about, e.Now) }
	if has(cache.HintCompared, asking) || has(cache.HintRefused, e.Rendition()) || has(cache.HintUnshared, e.Name) {
		v.setVerdict(verdictOther, verdictLifetime)
		return
	}
	hints.Add(cache.HintCompared, e.Space, asking)
	settled, who := make(chan struct{}), v.identity
	verdicts.rows.Add(id, verdictRow{verdict: verdictOther, until: e.Now.Add(verdictLifetime), settled: settled})
	v.Client.Background(func() {
		defer close(settled)
		found := verdictOther
		if renewedMatches(e, same) {
			found = verdictStranger
		}
		verdicts.set(id, who, found, verdictLifetime)
	})
}

// renewedMatches fetches or renews the stranger's copy, and reports whether it is the same.
func renewedMatches(e *cache.Request, same func(*cache.Entry) bool) bool {
	stale := e.LookUp()
	defer cache.Release(stale)
	e.HasFallback = true // nobody waits, so a failure is not tried again
	f, started := e.Join(stale)
	if f == nil {
		return false
	}
	defer f.Leave()
	<-f.Ready
	if started && f.Reply != nil && f.Reply.Denied() {
		e.Cache.Hints.AddIfRepeated(cache.HintRefused, e.Space, e.Rendition())
	}
	if f.Reply == nil { // another fill has just stored it
		stored := e.LookUp()
		defer cache.Release(stored)
		return stored != nil && same(stored)
	}
	return f.Refusal == "" && f.Entry != nil && same(f.Entry)
}
