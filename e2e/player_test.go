package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const playerPath = "/.peeredge/hls.js"

// wantPlayer returns the script at address, which must be compressed and kept for good under its version.
func wantPlayer(t *testing.T, address string) string {
	t.Helper()
	plain := get(t, address).status(http.StatusOK).has("Cache-Control", "no-cache").has("Content-Type", "text/javascript; charset=utf-8")
	version := strings.Trim(plain.Header.Get("Etag"), `"`)
	get(t, address+"?v="+version, "Accept-Encoding: gzip").has("Content-Encoding", "gzip").has("Cache-Control", "max-age=31536000, immutable")
	get(t, address+"?v=0").has("Cache-Control", "no-cache")
	return plain.text()
}

func TestTheBuildServesHlsJsWithItsNoticeWhateverTheMatcher(t *testing.T) {
	t.Parallel()
	c := serve(t, block("peeredge /video/*", "prefix /p2p", "stun off"), "file_server")
	script := wantPlayer(t, c.url+"/p2p/hls.js")
	contains(t, script[:2000], "/*! hls.js 1.", "Dailymotion", "Apache License")
	equal(t, "names a source map", strings.Contains(script, "sourceMappingURL"), false)
}

func TestPlayerScriptReplacesTheBuildsPlayer(t *testing.T) {
	t.Parallel()
	c, file := newCaddy(t), filepath.Join(t.TempDir(), "my hls@1.js")
	c.env = []string{"PLAYER=" + file}
	check(t, os.WriteFile(file, []byte("window.Hls = 1"), 0o600))
	c.write(c.site(peeredge(block("peers", "player_script {env.PLAYER}"))))
	c.start()
	equal(t, "script", wantPlayer(t, c.url+playerPath), "window.Hls = 1")

	const remote = "https://cdn.example.com/npm/hls.js@1/dist/hls.min.js"
	c.write(c.site(peeredge(block("peers", "player_script "+remote))))
	c.reload()
	get(t, c.url+playerPath).status(http.StatusFound).has("Location", remote)
}

func TestAWrongPlayerScriptIsNamed(t *testing.T) {
	t.Parallel()
	dir := files{"/page.js": []byte("<!doctype html>Hls"), "/hls.mjs": []byte("class Hls{};export{Hls as default}"), "/empty.js": nil}.onDisk(t)
	for value, want := range map[string]string{
		"":                                 "want one file or URL",
		dir + "/absent.js":                 "no such file",
		dir:                                "it is not a file",
		dir + "/page.js":                   "it is not hls.js",
		dir + "/empty.js":                  "it is not hls.js",
		dir + "/hls.mjs":                   "it is an ES module",
		"{env.ABSENT}":                     "it is empty here",
		"//cdn.test/hls.js":                "browsers cannot load that URL",
		"ftp://cdn.test/hls.js":            "browsers cannot load that URL",
		"https://a;b/hls.js":               "browsers cannot load that URL",
		"https://me:hunter2@cdn.test/h.js": "without a user name or password",
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			c := newCaddy(t)
			c.write(c.site(peeredge(block("peers", fmt.Sprint("player_script ", value)))))
			message := c.fail("validate", "--config", c.config)
			contains(t, message, "peers player_script", want)
			lacks(t, message, "hunter2")
		})
	}
}
