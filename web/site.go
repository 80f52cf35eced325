package web

import (
	"bytes"
	_ "embed"
	"encoding/json"
	"net/http"
	"path"
	"strings"
)

//go:embed dist/native.js
var nativeSource []byte

// Settings are what a site's scripts must know before they can ask the tracker.
// js/native/site.ts declares the same.
type Settings struct {
	// NativeHLS is auto, always or off.
	NativeHLS string `json:"nativeHls"`
	// Player is the URL of hls.js, or empty if the site has none.
	Player         string `json:"player,omitempty"`
	Consent        bool   `json:"consent,omitempty"`
	ControlPercent int    `json:"controlPercent,omitempty"`
	// RemoteMedia holds the URL prefixes of media on other hosts that the edge vouches for.
	RemoteMedia []string `json:"remoteMedia,omitempty"`
}

// Scripts are the browser's scripts with one site's settings in them.
type Scripts struct{ loader, native script }

// NewScripts fills in the settings.
func NewScripts(s Settings) *Scripts {
	settings, _ := json.Marshal(s) // strings and numbers always encode
	native := newScript(fill(nativeSource, string(settings)))
	return &Scripts{loader: newScript(fill(loaderSource, s.loaderWords(native.version))), native: native}
}

// loaderWords returns the loader's three settings, for which js/build.js leaves room: the
// version of native.js, an hls.js to fetch beside it, and whether to act in every browser.
func (s Settings) loaderWords(nativeVersion string) string {
	if s.NativeHLS == "off" {
		return ""
	}
	var preload, inEveryBrowser string
	isEdgesPlayer := strings.HasPrefix(s.Player, "/")
	if everybodyShares := !s.Consent && s.ControlPercent == 0; everybodyShares && isEdgesPlayer {
		preload = path.Base(s.Player)
	}
	if s.NativeHLS == "always" {
		inEveryBrowser = "1"
	}
	return nativeVersion + " " + preload + " " + inEveryBrowser
}

// fill puts text in place of the string that a bundle has for it.
func fill(source []byte, text string) []byte {
	return bytes.Replace(source, []byte(`"@settings@"`), quoted(text), 1)
}

func quoted(text string) []byte {
	literal, _ := json.Marshal(text) // a string always encodes
	return literal
}

// Serve answers a request for "client.js", "engine.js", "native.js", "watch.js" or "watch.css".
// For any other name it writes nothing and returns false.
func (s *Scripts) Serve(w http.ResponseWriter, r *http.Request, name string) bool {
	switch name {
	case "client.js":
		s.loader.serve(w, r, cacheLoader)
	case "engine.js":
		engine().serveVersioned(w, r)
	case "native.js":
		s.native.serveVersioned(w, r)
	case "watch.js":
		watchScript().serveVersioned(w, r)
	case "watch.css":
		watchStyle().serveVersioned(w, r)
	default:
		return false
	}
	return true
}
