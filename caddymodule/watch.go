package caddymodule

import (
	"strings"

	"github.com/peeredge/peeredge/web"
)

// watchPage loads the script even with `inject off`, which is about the site's own pages.
func (h *Handler) watchPage() web.WatchPage {
	page := web.WatchPage{PlayerURL: h.playerURL()}
	if h.peers != nil {
		page.LoaderURL = h.ownPrefix + loaderFile
	}
	for _, origin := range h.Peers.PageOrigins {
		page.PageOrigins = append(page.PageOrigins, strings.TrimSuffix(origin, "/"))
	}
	return page
}
