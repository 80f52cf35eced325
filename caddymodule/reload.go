package caddymodule

import (
	"bytes"
	"net/url"
	"path"
	"reflect"
	"slices"
	"strings"
	"sync"

	"github.com/caddyserver/caddy/v2"

	"github.com/peeredge/peeredge/caddymodule/internal/routes"
	"github.com/peeredge/peeredge/internal/edge"
	"github.com/peeredge/peeredge/tracker"
)

// A tracker's connections outlast the config that accepted them. This file decides
// which of them a later config still allows.

// running holds the directives of the configs that have started and not ended, the
// newest last. There are two during a reload, until one of them wins.
var running struct {
	sync.RWMutex
	configs []*directives
}

// directives are those of one config, by the name of their place.
type directives map[string]*directive

// A directive is what a Handler asks of viewers. It does not refer to the Handler,
// so that a connection keeps no old config in memory.
type directive struct {
	place              routes.Place
	site               string
	viewer             tracker.Viewer
	seedKey            seedKey
	off, authorizeEach bool
}

func (a *app) publishDirectives() {
	all := directives{}
	for _, h := range a.handlers {
		d := &directive{h.route.Place, h.Site, h.viewer, h.seedKey, h.Peers.Off, h.Peers.AuthorizeEach}
		d.viewer.STUNPort = h.stunPort
		all[h.route.ID()], h.directive = d, d
	}
	a.directives = &all
	running.Lock()
	defer running.Unlock()
	running.configs = append(running.configs, a.directives)
}

// retire holds this config's connections to the config that goes on. When Caddy
// exits there is none, and viewers keep their links to play through the outage.
func (a *app) retire() {
	running.Lock()
	running.configs = slices.DeleteFunc(running.configs, func(c *directives) bool { return c == a.directives })
	running.Unlock()
	if caddy.Exiting() {
		return
	}
	a.retired.Store(true)
	reviewed := map[*tracker.Tracker]bool{nil: true}
	for _, h := range a.handlers {
		if !reviewed[h.peers] {
			reviewed[h.peers] = true
			h.peers.Review()
		}
	}
}

func currentDirectives() directives {
	running.RLock()
	defer running.RUnlock()
	if len(running.configs) == 0 {
		return nil
	}
	return *running.configs[len(running.configs)-1]
}

// A connection is what a viewer's handshake said, and which directive accepted it.
type connection struct {
	config       directives
	directive    *directive
	name         string
	host, origin string
	seed         bool
}

// Current asks each directive that might get the handshake now: the same one, and
// any that is new at the same host and port.
func (c *connection) Current() (current bool) {
	for name, d := range currentDirectives() {
		newHere := c.config[name] == nil && d.place.SharesPort(c.directive.place) && d.place.Serves(c.host)
		if name == c.name || newHere {
			if !c.allowedBy(d) {
				return false
			}
			current = true
		}
	}
	return current
}

func (c *connection) allowedBy(d *directive) bool {
	was, now := c.directive.viewer, d.viewer
	// Without page_origins, it is its tickets that let a page on another host stay.
	byTicket := len(was.PageOrigins) == 0 && len(now.PageOrigins) == 0
	switch {
	case d.off, d.site != c.directive.site:
		return false
	case c.seed && !bytes.Equal(d.seedKey, c.directive.seedKey):
		return false
	case now.Consent && !was.Consent, now.ControlPercent > was.ControlPercent:
		return false
	case !byTicket && !c.mayComeFrom(now.PageOrigins):
		return false
	}
	// These three only decide who gets in. Any other option shapes the connection.
	now.Consent, now.ControlPercent, now.PageOrigins = was.Consent, was.ControlPercent, was.PageOrigins
	return reflect.DeepEqual(now, was)
}

// mayComeFrom repeats the handshake's check of the page's origin.
func (c *connection) mayComeFrom(pageOrigins []string) bool {
	page, err := url.Parse(strings.ToLower(c.origin))
	if err != nil {
		return false
	}
	return c.origin == "" || strings.EqualFold(page.Host, c.host) || slices.ContainsFunc(pageOrigins, func(pattern string) bool {
		matches, _ := path.Match(pattern, page.Scheme+"://"+page.Host) // originPattern made it
		return matches
	})
}

// Accepts refuses the tickets that a directive gave out before it gained
// `authorize_each` or `peers off`. Another edge's ticket may name no directive here.
func (*connection) Accepts(g tracker.Grant) bool {
	d := currentDirectives()[strings.TrimSuffix(g.Edge, edge.RemoteSuffix)]
	if d == nil {
		return true
	}
	tooWide := d.authorizeEach && !g.Single
	return !d.off && !tooWide
}
