// Package caddymodule plugs peeredge into Caddy. It owns the directives and their
// JSON, the admin API, and the lifecycle of what outlasts a reload.
//
// No package outside this tree knows Caddy. It must not know how media is cached or
// shared: it only makes an edge and a tracker from the options.
package caddymodule

import (
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"regexp"
	"strings"
	"time"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"go.uber.org/zap"

	"github.com/peeredge/peeredge/caddymodule/internal/command"
	"github.com/peeredge/peeredge/caddymodule/internal/routes"
	"github.com/peeredge/peeredge/internal/edge"
	"github.com/peeredge/peeredge/internal/inject"
	"github.com/peeredge/peeredge/internal/manifest"
	"github.com/peeredge/peeredge/internal/prefetch"
	"github.com/peeredge/peeredge/internal/wire"
	"github.com/peeredge/peeredge/tracker"
	"github.com/peeredge/peeredge/web"
)

func init() {
	caddy.RegisterModule(Handler{})
	command.Register()
}

// state is what a Handler makes of its options.
type state struct {
	app    *app
	server *caddyhttp.Server
	route  *routes.Route
	logger *zap.Logger
	media  caddyhttp.MatcherSets
	// ownPrefix starts the paths of the script and the tracker.
	ownPrefix string
	// viewer holds what every viewer is given alike.
	viewer  tracker.Viewer
	seedKey seedKey
	player  player
	scripts *web.Scripts

	// The app sets the following when it starts.
	edge      *edge.Edge
	peers     *tracker.Tracker
	stunPort  int
	directive *directive
}

// CaddyModule returns the Caddy module information.
func (Handler) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: "http.handlers.peeredge", New: func() caddy.Module { return new(Handler) }}
}

// Provision checks the options. It writes no file and opens no port, because a config
// that is only being validated is provisioned too.
func (h *Handler) Provision(ctx caddy.Context) error {
	if err := h.check(); err != nil {
		return fmt.Errorf("peeredge: %w", err)
	}
	if config := h.tracker(); h.Redis != "" && config.Redis == "" {
		return fmt.Errorf("peeredge: redis %q: it is empty here; set it, or remove the option", h.Redis)
	} else if err := config.Validate(); err != nil {
		return fmt.Errorf("peeredge: %w", err)
	}
	h.ownPrefix = h.prefix() + "/"
	if err := h.provisionPeers(); err != nil {
		return fmt.Errorf("peeredge: %w", err)
	}
	if h.MediaRaw != nil {
		matchers, err := ctx.LoadModule(h, "MediaRaw")
		if err == nil {
			err = h.media.FromInterface(matchers)
		}
		if err != nil {
			return fmt.Errorf("peeredge: media: %w", err)
		}
	}
	loaded, err := ctx.App(appID)
	if err != nil {
		return err
	}
	h.app, h.logger = loaded.(*app), ctx.Logger()
	h.server, _ = ctx.Value(caddyhttp.ServerCtxKey).(*caddyhttp.Server)
	h.route = routes.New(h, h.server, h.Site)
	h.app.handlers, h.app.routes = append(h.app.handlers, h), append(h.app.routes, h.route)
	return nil
}

func (h *Handler) provisionPeers() (err error) {
	if h.viewer, err = h.Peers.viewer(); err != nil {
		return err
	}
	if h.viewer.ICEServers, err = h.iceServers(); err != nil {
		return err
	}
	if h.player, err = newPlayer(h.Peers.PlayerScript); err != nil {
		return err
	}
	if h.scripts, err = h.newScripts(); err != nil {
		return err
	}
	h.seedKey, err = newSeedKey(h.Peers.SeedKey)
	return err
}

func (h *Handler) edgeConfig() edge.Config {
	c := edge.Config{
		Scope: h.route.ScopeID(), Personalised: h.route.Personalised, Server: caddyServer{}, Routes: h.route, Logger: h.logger, Stats: h.app.stats,
		IgnoreQuery: h.IgnoreQuery, OriginAuth: h.OriginAuth, SafeHeaders: h.SafeHeaders, SafeCookies: h.SafeCookies, RemoteMedia: h.remoteMedia(),
		TTL: time.Duration(h.TTL), Prefetch: !h.Prefetch.Off, SegmentBytes: h.Limits.SegmentSize,
		Ahead:     prefetch.Bounds{Segments: h.Prefetch.Segments, Concurrency: h.Prefetch.Concurrency, Bytes: h.Prefetch.Bytes},
		Manifests: manifest.Limits{Bytes: h.Limits.ManifestSize, Segments: h.Limits.ManifestSegments, Depth: h.Limits.ManifestDepth},
	}
	c.Identify = h.identify
	if h.Redis != "" {
		c.ShareDoubt = h.shareDoubt
	}
	// Placeholders cost each hit an allocation, and only a log reads them.
	if h.server != nil && h.server.Logs != nil {
		c.Summarise = summarise
	}
	for _, pattern := range h.IgnorePath {
		c.IgnorePath = append(c.IgnorePath, regexp.MustCompile(pattern)) // check has compiled it
	}
	if h.peers != nil {
		c.Swarm = &edge.Swarm{Tracker: h.peers, Edge: h.route.ID(), Route: h.route.RouteID(), Site: h.route.Site, AuthorizeEach: h.Peers.AuthorizeEach}
		c.Swarm.TicketLifetime, c.Swarm.Path, c.Swarm.LateCORS = time.Duration(h.Limits.TicketLifetime), h.ownPrefix, h.route.ChangesCORSLater()
		if !h.Inject.Off {
			c.Injector = inject.New(h.ownPrefix + loaderFile)
		}
	}
	return c
}

func (h *Handler) shareDoubt(host string, d edge.Doubt) {
	for _, b := range pooled[*purgeBoard]() {
		b.PostDoubt(h.route, host, d)
	}
}

const (
	loaderFile = "client.js"
	engineFile = "engine.js"
	socketFile = "ws"
	reportFile = "report"
	playerFile = "hls.js"
	watchFile  = "watch"

	watchScriptFile = "watch.js"
	watchStyleFile  = "watch.css"
	nativeFile      = "native.js"
	remoteFile      = "remote"
	// insideVar marks a request that has passed one handler, so that a second leaves it alone.
	insideVar = "peeredge.inside"
)

// ownPaths may grow only at its end: cache keys hold the first four.
func (h *Handler) ownPaths() []string {
	p := h.prefix() + "/"
	return []string{
		p + loaderFile, p + engineFile, p + socketFile, p + reportFile, p + playerFile, p + watchFile, p + nativeFile, p + remoteFile,
		p + watchScriptFile, p + watchStyleFile,
	}
}

// ServeHTTP implements [caddyhttp.MiddlewareHandler].
func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request, next caddyhttp.Handler) error {
	// Caddy starts its apps in no fixed order, so a request may come first.
	if err := h.app.Start(); err != nil {
		return next.ServeHTTP(w, r)
	}
	ctx := r.Context()
	request := edge.Request{Request: r, Asked: r.URL, Next: next}
	if original, ok := ctx.Value(caddyhttp.OriginalRequestCtxKey).(http.Request); ok {
		request.Asked = original.URL
	}
	if name, own := strings.CutPrefix(request.Asked.Path, h.ownPrefix); own && h.serveOwn(w, r, name, request.Asked.RawQuery) {
		return nil
	}
	vars, _ := ctx.Value(caddyhttp.VarsCtxKey).(map[string]any)
	if len(h.app.handlers) > 1 && vars != nil {
		if vars[insideVar] != nil {
			return next.ServeHTTP(w, r)
		}
		vars[insideVar] = true
	}
	request.Root = rootOf(vars)
	if h.media != nil {
		var err error
		if request.Media, err = h.media.AnyMatchWithError(r); err != nil {
			return err
		}
	}
	if replayed, ok := ctx.Value(replayKey{}).(*replay); ok {
		request.Request = replayed.arrive(h.edge, request)
	} else if h.serveExchange(w, request) {
		return nil
	}
	err := h.edge.Serve(w, request)
	if errors.Is(err, edge.ErrCut) {
		return caddyhttp.Error(http.StatusBadGateway, err)
	}
	return err
}

func (h *Handler) serveOwn(w http.ResponseWriter, r *http.Request, name, query string) bool {
	counted := overheadWriter{w, h.app.stats.Other()}
	switch name {
	case playerFile:
		h.player.serve(counted, r)
		return true
	case remoteFile:
		h.edge.ServeRemote(counted, r, clientAddress(r))
		return true
	case watchFile:
		h.watchPage().Serve(counted, r, query)
		return true
	}
	if name != socketFile && name != reportFile {
		if isScript := name == loaderFile || name == engineFile; isScript && h.peers != nil {
			h.edge.NoticeScript(r)
		}
		return h.scripts.Serve(counted, r, name)
	}
	if h.peers == nil {
		http.Error(w, "peeredge: peers are off on this site", http.StatusNotFound)
		return true
	}
	v := h.viewer
	if key := r.Header.Get(wire.SeedHeader); key != "" {
		if v.Seed = h.seedKey.matches(key); !v.Seed {
			http.Error(w, "bad-seed-key: want the seed_key of this site's peers block", http.StatusForbidden)
			return true
		}
	}
	v.Addr, v.Site, v.STUNPort = clientAddress(r), h.route.Site(r.Host), h.stunPort
	if name == reportFile {
		h.peers.ServeReport(counted, r, v)
	} else {
		h.serveSocket(w, r, v)
	}
	return true
}

func clientAddress(r *http.Request) netip.Addr {
	clientIP, _ := caddyhttp.GetVar(r.Context(), caddyhttp.ClientIPVarKey).(string)
	address, _ := netip.ParseAddr(clientIP) // there is none behind a Unix socket
	return address
}

// serveSocket gives the tracker a connection that later configs can review.
func (h *Handler) serveSocket(w http.ResponseWriter, r *http.Request, v tracker.Viewer) {
	h.edge.NoticeSocket(r, v.Consent, v.ControlPercent > 0)
	if r.Method == http.MethodHead { // a script whose socket failed
		w.WriteHeader(http.StatusNoContent)
		return
	}
	v.Rules = &connection{
		config: *h.app.directives, directive: h.directive, name: h.route.ID(),
		host: r.Host, origin: r.Header.Get("Origin"), seed: v.Seed,
	}
	h.peers.Serve(w, r, v)
	if h.app.retired.Load() { // during the handshake
		h.peers.Review()
	}
}

var (
	_ caddy.Provisioner           = (*Handler)(nil)
	_ caddyhttp.MiddlewareHandler = (*Handler)(nil)
)
