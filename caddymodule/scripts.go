package caddymodule

import (
	"cmp"
	"fmt"

	"github.com/peeredge/peeredge/web"
)

const wantNativeHLS = "auto, always or off"

func isNativeHLS(mode string) bool { return mode == "auto" || mode == "always" || mode == "off" }

// newScripts returns the site's browser scripts. The viewer and the player must be provisioned.
func (h *Handler) newScripts() (*web.Scripts, error) {
	mode := cmp.Or(h.Peers.NativeHLS, "auto")
	if !isNativeHLS(mode) {
		return nil, fmt.Errorf("peers native_hls %q: want %s", mode, wantNativeHLS)
	}
	if h.Peers.Off {
		mode = "off"
	}
	return web.NewScripts(web.Settings{
		NativeHLS: mode, Player: h.playerURL(), Consent: h.viewer.Consent, ControlPercent: h.viewer.ControlPercent,
		RemoteMedia: h.remoteMedia().Strings(),
	}), nil
}
