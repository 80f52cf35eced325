package e2e

import (
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"net/http"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// example starts a file of examples/ under the tests' global options. Env must
// set all its variables, so that no default leads off this machine.
func example(t *testing.T, name string, env ...string) *caddy {
	t.Helper()
	file, err := filepath.Abs("../examples/" + name + ".Caddyfile")
	check(t, err)
	text, err := os.ReadFile(file)
	check(t, err)
	c, stunPort := newCaddy(t), freePort(t)
	c.env = append([]string{"SITE=" + c.url, "STUN=" + loopback(stunPort)}, env...)
	for _, variable := range regexp.MustCompile(`\{\$(\w+)`).FindAllStringSubmatch(string(text), -1) {
		if !slices.ContainsFunc(c.env, func(pair string) bool { return strings.HasPrefix(pair, variable[1]+"=") }) {
			t.Fatalf("the test does not set %s", variable[1])
		}
	}
	c.write(fmt.Sprintf("import %q", file))
	c.start()
	wantSTUN(t, stunPort)
	return c
}

func TestExamplesAreFormattedAndAdaptWithTheirDefaults(t *testing.T) {
	t.Parallel()
	examples := readFiles(t, "../examples")
	readme := string(examples["/README.md"])
	for name, text := range examples {
		if entry, _, _ := strings.Cut(name[1:], "/"); entry != "README.md" {
			contains(t, readme, "("+entry)
		}
		if path.Dir(name) != "/" || path.Ext(name) != ".Caddyfile" {
			continue // an example with a folder has a test of its own
		}
		c := newCaddy(t)
		c.env = []string{"PASSWORD_HASH=" + passwordHash}
		check(t, os.WriteFile(c.dir+name, text, 0o600))
		equal(t, name+" formatted", c.succeed("fmt", c.dir+name), string(text))
		contains(t, c.succeed("adapt", "--config", c.dir+name), `"handler":"peeredge"`)
	}
}

// wantSharing wants the page to get the script, and two viewers of /film to meet.
func wantSharing(t *testing.T, c *caddy, f files, fields ...string) {
	t.Helper()
	contains(t, visit(t, c.url+"/page.html", fields...).text(), scriptPath)
	get(t, c.url+scriptPath, fields...).status(http.StatusOK)
	holder, swarm := enter(t, c.url, "/film", f, fields...)
	holder.say(`{"type":"publish","swarm":%q,"segment":%q}`, swarm, holder.lookUp("/film/seg0.ts").Segment)
	other, _ := enter(t, c.url, "/film", f, fields...)
	eventually(t, "a holder", func() bool { return len(other.lookUp("/film/seg0.ts").Holders) == 1 })
}

func TestStaticExample(t *testing.T) {
	t.Parallel()
	f := film("", "/film")
	wantSharing(t, example(t, "static", "ROOT="+f.onDisk(t)), f)
}

// byOwnName refuses requests for any host but its own address.
func byOwnName(next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.Host != fmt.Sprint(r.Context().Value(http.LocalAddrContextKey)) {
			http.Error(w, "no such host", http.StatusMisdirectedRequest)
			return
		}
		next(w, r)
	}
}

func TestRemoteExample(t *testing.T) {
	t.Parallel()
	f, dir := film("", "/film"), t.TempDir()
	o := newOrigin(t, byOwnName(f.ServeHTTP))
	c := example(t, "remote", "ORIGIN="+o.URL, "CACHE_DIR="+dir)

	wantPrefetch(t, o, c.url+"/film", "/film", f)
	wantSharing(t, c, f)
	storedFile(t, dir, f["/film/seg0.ts"])
}

func TestS3Example(t *testing.T) {
	t.Parallel()
	f := film("", "/film")
	o := newOrigin(t, byOwnName(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Amz-Request-Id", "4442587FB7D0A2F9")
		if page := r.Header.Get("Origin"); page != "" {
			w.Header().Set("Access-Control-Allow-Origin", page)
			w.Header().Set("Vary", "Origin, Access-Control-Request-Headers, Access-Control-Request-Method")
		}
		switch body := f[r.URL.Path]; {
		case r.Method == http.MethodOptions && r.URL.RawQuery == "":
			w.Header().Set("Access-Control-Allow-Headers", r.Header.Get("Access-Control-Request-Headers"))
		case r.Header.Get("Authorization") != "":
			http.Error(w, "InvalidArgument", http.StatusBadRequest)
		case r.Method != http.MethodGet && r.Method != http.MethodHead, r.URL.RawQuery != "", r.URL.Path == "/":
			t.Errorf("the store was sent %s %s", r.Method, r.URL)
		case body == nil:
			http.Error(w, "AccessDenied", http.StatusForbidden)
		case path.Ext(r.URL.Path) == ".html":
			f.ServeHTTP(w, r)
		default:
			w.Header().Set("Content-Type", "binary/octet-stream")
			http.ServeContent(w, r, "", lastWeek, strings.NewReader(string(body)))
		}
	}))
	c := example(t, "s3", "BUCKET_URL="+o.URL)

	wantPrefetch(t, o, c.url+"/film", "/film", f, login("ada"), "Cookie: theme=dark")
	wantSharing(t, c, f)
	get(t, c.url+"/film/seg0.ts").hit().has("X-Amz-Request-Id", "")
	get(t, c.url+"/film/seg0.ts?acl").is(f["/film/seg0.ts"])
	get(t, c.url+"/film/absent.ts").status(http.StatusForbidden)
	get(t, c.url+"/?list-type=2").status(http.StatusNotFound)
	send(t, request(t, http.MethodPut, c.url+"/film/seg0.ts", "other")).status(http.StatusNotFound)

	const page = "https://www.example.com"
	preflight := func(method string) *http.Request {
		return request(t, http.MethodOptions, c.url+"/film/seg0.ts?CMCD=bl%3D1", "", "Origin: "+page, "Access-Control-Request-Method: "+method, "Access-Control-Request-Headers: range")
	}
	for _, method := range []string{http.MethodGet, http.MethodHead} {
		send(t, preflight(method)).status(http.StatusOK).has("Access-Control-Allow-Origin", page).has("Access-Control-Allow-Headers", "range").has("X-Amz-Request-Id", "")
	}
	send(t, preflight(http.MethodPut)).status(http.StatusNotFound)
	if get(t, c.url+"/film/seg0.ts", "Origin: "+page).Header.Get("Peeredge-Ticket") == "" {
		t.Error("a segment with the store's CORS headers has no ticket")
	}
}

func signed(path, expires string) string {
	mac := hmac.New(sha256.New, []byte("key"))
	mac.Write([]byte(path + expires))
	return fmt.Sprintf("%s?expires=%s&signature=%x", path, expires, mac.Sum(nil)[:8])
}

func TestSignedExample(t *testing.T) {
	t.Parallel()
	f := film("", "/film")
	o := newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		switch expires := r.FormValue("expires"); {
		case r.URL.RequestURI() != signed(r.URL.Path, expires) || expires == "1000":
			w.WriteHeader(http.StatusForbidden)
		case path.Ext(r.URL.Path) == ".m3u8":
			w.Write(playlist(signed("/film/seg0.ts", expires), signed("/film/seg1.ts", expires)))
		default:
			f.ServeHTTP(w, r)
		}
	})
	c := example(t, "signed", "ORIGIN="+o.URL)

	for _, expires := range []string{"2001", "2002", "2003"} {
		uris := listed(get(t, c.url+signed("/film/index.m3u8", expires)).status(http.StatusOK))
		p := connect(t, c.url+"/.peeredge/ws")
		for i, uri := range uris {
			equal(t, "listed URL", uri, signed("/film/"+segment(i), expires))
			equal(t, "lookup before the check", p.lookUp(uri).Type, "miss")
			equal(t, "join", p.join(get(t, c.url+uri).is(f["/film/"+segment(i)]).ticket()).Type, "joined")
			eventually(t, "a lookup after it", func() bool { return p.lookUp(uri).Type == "found" })
		}
	}
	for _, path := range []string{"/film/seg0.ts", "/film/seg1.ts"} {
		for _, uri := range []string{path, signed(path, "1000"), signed(path, "2001") + "0"} {
			get(t, c.url+uri).status(http.StatusForbidden).has("Peeredge-Ticket", "")
			send(t, request(t, http.MethodHead, c.url+uri, "")).status(http.StatusForbidden).has("Peeredge-Ticket", "")
		}
		get(t, c.url+signed(path, "2004")).is(f[path])
		equal(t, "bytes of "+path+" from the origin", o.sent(path), segmentBytes)
	}
}

func TestATokenThatCaddyChecksCostsTheOriginNothing(t *testing.T) {
	t.Parallel()
	f := film("", "/film")
	o := newOrigin(t, f.ServeHTTP)
	checker := newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		if !strings.Contains(r.Header.Get("X-Forwarded-Uri"), "token=good") {
			w.WriteHeader(http.StatusForbidden)
		}
	})
	c := serve(t, block("forward_auth "+checker.address(), "uri /check"), peeredge("ignore_query token"), o.proxy())

	warm(t, c.url+"/film/seg0.ts?token=good1", f["/film/seg0.ts"])
	get(t, c.url+"/film/seg0.ts?token=good2").is(f["/film/seg0.ts"]).hit()
	get(t, c.url+"/film/seg0.ts?token=bad").status(http.StatusForbidden)
	o.wantAsked("/film/seg0.ts", 1)
}

func TestLoginExample(t *testing.T) {
	t.Parallel()
	f := film("", "/film")
	o := newOrigin(t, f.ServeHTTP)
	c := example(t, "login", "ORIGIN="+o.URL, "LOGIN=ada", "PASSWORD_HASH="+passwordHash)

	wantPrefetch(t, o, c.url+"/film", "/film", f, login("ada"))
	wantSharing(t, c, f, login("ada"))
	for _, path := range []string{"/film/index.m3u8", "/film/seg0.ts"} {
		get(t, c.url+path, login("ada")).hit()
		get(t, c.url+path).status(http.StatusUnauthorized)
		equal(t, "Authorization at the origin", o.asked(path)[0].Header.Get("Authorization"), "")
	}
	get(t, c.url+"/.peeredge/ws").status(http.StatusUnauthorized)
}
