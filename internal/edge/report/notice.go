package report

import (
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"github.com/peeredge/peeredge/internal/cause"
	"github.com/peeredge/peeredge/internal/edge/cache"
	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/stats"
)

// privateRules are the refusals that the dashboard quotes.
var privateRules = map[rules.Refusal]string{
	rules.RefusePrivate:     "marked `private`",
	rules.RefuseNoStore:     "marked `no-store`",
	rules.RefuseCredentials: "served only with the viewer's credentials",
}

// NoticePrivate records a segment that goes to one viewer alone.
func (r *Reporter) NoticePrivate(v *cache.ViewerRequest, f *cache.Fill, stream *stats.Stream) {
	if rule := privateRules[f.Refusal]; rule != "" && v.Class == rules.ClassSegment && f.Reply.OK() {
		cures := rules.ObstacleOfRefusal(f.Refusal, v.HasCredentials()).Cures()
		v.Client.Stats.Notice(stats.Evidence{Kind: stats.PrivateMedia, Subject: stream.Name(), Cause: rule, Cure: strings.Join(cures, "\n")})
	}
}

// NoticeScript looks at a request for the browser script, for a page that cannot use it.
func (r *Reporter) NoticeScript(req *http.Request) {
	r.visitors.noteScript(req)
	page, err := url.Parse(req.Referer())
	if err != nil || page.Host == "" {
		// Browsers send Sec-Fetch-Dest only where they trust the connection.
		if req.TLS != nil || req.Header["Sec-Fetch-Dest"] != nil || httpcache.First(req.Header, "X-Forwarded-Proto") == "https" || !strings.HasPrefix(req.UserAgent(), "Mozilla/") {
			return
		}
		page = &url.URL{Scheme: "http", Host: req.Host}
	}
	host := page.Hostname()
	address, _ := netip.ParseAddr(host)
	if page.Scheme == "http" && !address.IsLoopback() && host != "localhost" && !strings.HasSuffix(host, ".localhost") {
		// The page's URL is the viewer's word, so it is not shown.
		r.stats.Notice(stats.Evidence{Kind: stats.NoHTTPS})
		r.visitors.note(req, cause.NoHTTPS)
	}
}

// NoticePolicy records a page whose Content Security Policy keeps it from sharing.
func (r *Reporter) NoticePolicy(req *http.Request, directive, source string) {
	evidence := stats.Evidence{
		Kind: stats.BlockedScript, Subject: stats.Conceal(req.Host, r.cache.Origin.Namer.WithoutTokens(req.URL.EscapedPath())),
		Cause: "`" + directive + "` forbids it",
		Cure:  "Add `" + source + "` to the policy's `" + directive + "`.",
	}
	if source == "" {
		evidence.Cure = "Take `sandbox` out of the policy of pages that play video."
	}
	r.stats.Notice(evidence)
	r.visitors.note(req, cause.BlockedScript)
}
