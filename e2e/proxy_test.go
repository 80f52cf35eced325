package e2e

import (
	"context"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
)

// startProxy runs the command on the installation's port, without STUN or a dashboard unless the flags ask for them.
func (c *caddy) startProxy(flags ...string) {
	c.t.Helper()
	base := []string{"peeredge", "proxy", "--from", c.url, "--bind", "127.0.0.1", "--stun", "off", "--dashboard", "off"}
	c.launch(c.command(context.Background(), append(base, flags...)...), "peeredge is serving")
}

func TestProxyRunsTheWholeProduct(t *testing.T) {
	t.Parallel()
	f := film("", "/film")
	o := newOrigin(t, f.ServeHTTP)
	c, stunPort := newCaddy(t), freePort(t)
	c.startProxy("--to", o.URL+"/", "--stun", loopback(stunPort))

	wantPrefetch(t, o, c.url+"/film", "/film", f)
	wantSharing(t, c, f)
	wantSTUN(t, stunPort)
	storedFile(t, c.cacheDir(), f["/film/seg0.ts"])
	contains(t, c.fail("peeredge", "purge", c.url+"/film/seg0.ts"), "refused")
	_, err := os.Stat(filepath.Join(c.dir, "config", "caddy", "autosave.json"))
	equal(t, "left no config behind", os.IsNotExist(err), true)
}

func TestProxyServesAFolder(t *testing.T) {
	t.Parallel()
	f, c := film("", "/film"), newCaddy(t)
	check(t, os.Rename(f.onDisk(t), filepath.Join(c.dir, `Ada's "films"`)))
	c.startProxy("--root", `Ada's "films"`, "--disk", "off")
	wantSharing(t, c, f)
}

func TestProxyFlagsReachTheOriginAndTheCache(t *testing.T) {
	t.Parallel()
	f, dir := film("", "/film"), filepath.Join(t.TempDir(), "my cache")
	o := httptest.NewTLSServer(byOwnName(func(w http.ResponseWriter, r *http.Request) {
		equal(t, "X-Key", r.Header.Get("X-Key"), `a "b" #c }`)
		f.ServeHTTP(w, r)
	}))
	t.Cleanup(o.Close)
	c := newCaddy(t)
	c.startProxy("-t", o.URL, "--insecure", "-c", "-H", `X-Key: a "b" #c }`, "-d", "X-Edge: one", "--access-log",
		"--disk", "1GiB", "--disk-dir", dir, "--ignore-query", "a,b", "--no-peers", "--admin", c.admin)

	warm(t, c.url+"/film/seg0.ts?a=1", f["/film/seg0.ts"])
	get(t, c.url+"/film/seg0.ts?b=2").hit().has("X-Edge", "one")
	storedFile(t, dir, f["/film/seg0.ts"])
	lacks(t, visit(t, c.url+"/page.html").text(), scriptPath)
	contains(t, c.awaitLog("handled request"), "/film/seg0.ts")
	equal(t, "purge", c.succeed("peeredge", "purge", c.url+"/film/seg0.ts"), "purged: 1\n")
}

func TestProxyPrintsACaddyfileThatCaddyTakesAsItIs(t *testing.T) {
	t.Parallel()
	c := newCaddy(t)
	text := c.succeed("peeredge", "proxy", "--print", "--from", "video.example.com", "--to", "a:80,b:80", "-i", "-r", "-v", "--insecure",
		"--trusted-proxies", "10.0.0.0/8", "--memory", "1GiB", "--ttl", "2h", "--ignore-path", `_w\d{3,}`, "--origin-auth", "sig",
		"--consent", "--native-hls", "always", "--redis", "{env.REDIS}", "--site", "films", "--dashboard", "off")
	check(t, os.WriteFile(c.config, []byte(text), 0o600))
	equal(t, "formatted", c.succeed("fmt", c.config), text)
	config := c.succeed("adapt", "--config", c.config)
	contains(t, config, `"disabled":true`, `"host":["video.example.com"]`, `{"dial":"a:80"},{"dial":"b:80"}`, `"module":"internal"`,
		`"disable_redirects":true`, `"level":"DEBUG"`, `"ranges":["10.0.0.0/8"]`, `"memory":1073741824`, `"ttl":7200000000000`,
		`"ignore_path":["_w\\d{3,}"]`, `"origin_auth":["sig"]`, `"consent":true`, `"native_hls":"always"`, `"redis":"{env.REDIS}"`, `"site":"films"`)
	lacks(t, config, "insecure_skip_verify")
}

func TestProxyNamesAWrongFlag(t *testing.T) {
	t.Parallel()
	c := newCaddy(t)
	for flags, want := range map[string]string{
		"":                                            "--to: want the origin's address",
		"origin:80":                                   "unexpected argument",
		"--to /srv/video":                             "for a folder, use --root",
		"--to http://a:80/video":                      "--to: ",
		"--to a:80 --root .":                          "[root to]",
		"--root absent":                               `--root: "absent": want a folder`,
		"--to a:80 --from a.example/video":            "--from: ",
		"--to a:80 --from ftp://a.example":            "--from: ",
		"--to a:80 --from :2020":                      "the dashboard has that port",
		"--to a:80 --memory lots":                     `--memory: memory "lots": want a size such as 256MiB`,
		"--to a:80 --ignore-path (":                   "--ignore-path: ",
		"--to a:80 --site a\nb":                       "--site: want one line",
		"--to a:80 -H hunter2":                        "--header-up: want a name and a value",
		"--to a:80 --redis http://:hunter2@a":         "--redis: ",
		"--to a:80 --trusted-proxies all":             "--trusted-proxies: ",
		"--to a:80 --dashboard 0.0.0.0:2020":          "want a port such as 2020",
		"--to a:80 --price-per-gb 0,05":               `--price-per-gb: price_per_gb "0,05": want a price such as 0.05`,
		"--to a:80 --price-per-gb=-1":                 "--price-per-gb: price_per_gb -1",
		"--to a:80 --price-per-gb 1 --dashboard off":  "only the dashboard shows money",
		"--to a:80 --dashboard /dashboard":            "add --dashboard-login",
		"--to a:80 --dashboard-login hunter2":         "want <user>:<password>",
		"--to a:80 --dashboard-login ada:{env.UNSET}": "--dashboard-login: a placeholder is empty",
	} {
		args := strings.FieldsFunc("peeredge proxy --print --dashboard 2020 "+flags, func(r rune) bool { return r == ' ' })
		message := c.fail(args...)
		contains(t, message, want)
		lacks(t, message, "hunter2", "flags:")
	}
}

func TestProxyKeepsItsDashboardOnThisMachine(t *testing.T) {
	t.Parallel()
	f, c, port := film("", "/film"), newCaddy(t), strconv.Itoa(freePort(t))
	o := newOrigin(t, f.ServeHTTP)
	contains(t, c.succeed("peeredge", "proxy", "--print", "--to", o.URL), "http://127.0.0.1:2020 {\n\tbind 127.0.0.1\n")
	c.startProxy("--to", o.URL, "--dashboard", port, "--price-per-gb", "0.05eur")
	dashboard := "http://localhost:" + port
	contains(t, c.awaitLog("peeredge is serving"), dashboard)

	enter(t, c.url, "/film", f)
	contains(t, visit(t, dashboard+"/").status(http.StatusOK).text(), "<title>")
	eventually(t, "one viewer", func() bool { return strings.Contains(get(t, dashboard+"/stats.json").text(), `"viewers":1,`) })
	contains(t, get(t, dashboard+"/stats.json").text(), `"price":{"perGB":0.05,"currency":"EUR"}`, `"proxy":true`)
	contains(t, get(t, dashboard+"/metrics").text(), "caddy_peeredge_")
	equal(t, "reply under another name", get(t, "http://other.example:"+port+"/stats.json").text(), "")
	get(t, c.url+"/stats.json").status(http.StatusNotFound)
	lacks(t, c.log.String(), "login")

	second := newCaddy(t)
	contains(t, second.fail("peeredge", "proxy", "--from", second.url, "--bind", "127.0.0.1", "--stun", "off", "--to", o.URL, "--dashboard", port),
		"choose another port")
}

func TestProxyPutsADashboardOnTheSiteBehindItsLogin(t *testing.T) {
	t.Parallel()
	f, c := film("", "/film"), newCaddy(t)
	c.env = []string{"PASSWORD=se:cret"}
	c.startProxy("--to", newOrigin(t, f.ServeHTTP).URL, "--dashboard", "/ops/", "--dashboard-login", "ada:{env.PASSWORD}")

	get(t, c.url+"/ops").has("Location", "/ops/")
	for _, path := range []string{"/ops/", "/ops/stats.json", "/ops/metrics"} {
		get(t, c.url+path).status(http.StatusUnauthorized)
		get(t, "http://ada:se%3Acret@"+net.JoinHostPort("127.0.0.1", strconv.Itoa(c.port))+path).status(http.StatusOK)
	}
	wantSharing(t, c, f)
	lacks(t, c.log.String(), "cret")
}
