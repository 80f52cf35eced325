package caddymodule

import (
	"net/http"
	"slices"

	"github.com/peeredge/peeredge/caddymodule/internal/command"
	"github.com/peeredge/peeredge/web/dashboard"
)

const maxSetupSites = 8

// setup describes this config to the sender of a request for the dashboard.
func (a *app) setup(asked *http.Request) dashboard.Setup {
	setup := dashboard.Setup{Proxy: command.IsProxy(), Sites: []dashboard.Site{}}
	for _, h := range a.handlers {
		site := dashboard.Site{Sharing: h.sharing()}
		if address, ok := h.route.AddressFor(asked); ok {
			site.Watch = address + h.ownPrefix + watchFile + "?src="
		}
		if len(setup.Sites) < maxSetupSites && !slices.Contains(setup.Sites, site) {
			setup.Sites = append(setup.Sites, site)
		}
	}
	return setup
}

func (h *Handler) sharing() string {
	switch {
	case h.Peers.Off:
		return "off"
	case h.Peers.Consent:
		return "consent"
	}
	return "on"
}
