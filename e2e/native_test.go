package e2e

import (
	"net/http"
	"os"
	"regexp"
	"testing"
)

// loaderSettings finds the version of native.js in a loader, and what follows it.
var loaderSettings = regexp.MustCompile(`"([0-9a-f]{8}) ([^" ]*) (1?)"\.split`)

func TestTheScriptsCarryTheSitesSettingsForNativeHLS(t *testing.T) {
	t.Parallel()
	c := serve(t, block("peeredge /video/*", "prefix /p2p", "stun off", block("peers", "native_hls ALWAYS")), "file_server")
	loader := get(t, c.url+"/p2p/client.js").text()
	settings := loaderSettings.FindStringSubmatch(loader)
	if settings == nil || len(loader) >= 4500 {
		t.Fatalf("want settings in under 4500 bytes, got %d bytes: %s", len(loader), loader)
	}
	equal(t, "acts in every browser", settings[3], "1")
	for _, name := range []string{"native.js?v=" + settings[1], settings[2]} {
		get(t, c.url+"/p2p/"+name).status(http.StatusOK).has("Cache-Control", "max-age=31536000, immutable")
	}

	// Browsers keep native.js for good, so other settings need another URL.
	c.write(c.site(peeredge("prefix /p2p", block("peers", "consent"))))
	c.reload()
	changed := loaderSettings.FindStringSubmatch(get(t, c.url+"/p2p/client.js").text())
	equal(t, "the same version", changed[1] == settings[1], false)
	equal(t, "what is fetched before consent", changed[2], "")
	equal(t, "acts in every browser", changed[3], "")
}

func TestAWrongNativeHLSIsNamed(t *testing.T) {
	t.Parallel()
	c := newCaddy(t)
	c.write(c.site(peeredge(block("peers", "native_hls on"))))
	contains(t, c.fail("validate", "--config", c.config), "native_hls", `"on"`, "auto, always or off")
	contains(t, c.fail("peeredge", "proxy", "--print", "--to", "a:80", "--native-hls", "on"), "--native-hls", "auto, always or off")

	config := c.config + ".json"
	check(t, os.WriteFile(config, []byte(`{"apps":{"http":{"servers":{"s":{"routes":[{"handle":[
		{"handler":"peeredge","peers":{"native_hls":"on"}}]}]}}}}}`), 0o600))
	contains(t, c.fail("validate", "--config", config), `peers native_hls "on": want auto, always or off`)
}
