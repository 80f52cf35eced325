package cdn

import (
	"errors"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path"
	"slices"
	"strings"
	"testing"
)

func listed(t testing.TB, texts ...string) Prefixes {
	t.Helper()
	all, err := Parse(texts)
	if err != nil {
		t.Fatal(err)
	}
	return all
}

func covers(all Prefixes, text string) bool {
	u, err := url.Parse(text)
	return err == nil && all.Covers(u)
}

func TestAPrefixCoversOnlyWhatIsBelowItAfterDecoding(t *testing.T) {
	all := listed(t, "HTTPS://CDN.example:443/videos", "http://[::1]:8080/")
	if got, want := all.Strings(), []string{"https://cdn.example/videos/", "http://[::1]:8080/"}; !slices.Equal(got, want) {
		t.Errorf("prefixes are %q, want %q", got, want)
	}
	for _, text := range []string{
		"https://cdn.example/videos/a.ts", "https://CDN.EXAMPLE:443/videos/a/b.ts?next=../../x", "https://cdn.example/%76ideos/a..b.ts",
		"https://cdn.example/videos/exp=9~acl=%2fvideos%2f*~hmac=ab/a.ts", "https://cdn.example/videos/100%25.ts", "http://[::1]:8080/a.ts",
	} {
		if !covers(all, text) {
			t.Errorf("%s is not covered", text)
		}
	}
	for _, rest := range []string{
		"/videos", "/videos-private/a.ts", "/Videos/a.ts", "/videos%2fa.ts", "//videos/a.ts", "/videos/../a.ts", "/videos/%2e%2e/a.ts",
		"/videos/.%2E%2Fa.ts", "/videos/%252e%252e%252fa.ts", `/videos/..\a.ts`, "/videos/..%5ca.ts", "/videos/..;x/a.ts", "/videos/a/../../a.ts",
		"/videos/%c0%ae%c0%ae/a.ts", "/videos/a%00.ts", "/videos/a%0d%0aX:1", "/videos/%02/a.ts", "/videos/%u002e%u002e/a.ts",
		":444/videos/a.ts", ":80/videos/a.ts", ".other.example/videos/a.ts", "@other.example/videos/a.ts", `\@other.example/videos/a.ts`,
		"./videos/a.ts", "?/videos/a.ts", "#/videos/a.ts",
	} {
		if covers(all, "https://cdn.example"+rest) {
			t.Errorf("https://cdn.example%s is covered", rest)
		}
	}
	for _, text := range []string{
		"http://cdn.example/videos/a.ts", "https://user@cdn.example/videos/a.ts", "//cdn.example/videos/a.ts", "/videos/a.ts",
		"https:cdn.example/videos/a.ts", "ftp://cdn.example/videos/a.ts", "http://[::1]/a.ts", "",
	} {
		if covers(all, text) {
			t.Errorf("%s is covered", text)
		}
	}
}

func TestAWrongPrefixIsRefusedWithItsCureAndWithoutSecrets(t *testing.T) {
	for text, cure := range map[string]string{
		"cdn.example/videos/": "http or https", "/videos/": "http or https", "ftp://cdn.example/": "http or https", "https://": "http or https",
		"https://cdn.example:0/": "http or https", "https://cdn.example:70000/": "http or https", "": "http or https",
		"https://*.example/": "wildcard", "https://cdn.example/videos/*": "wildcard", "https://me:secret@cdn.example/": "password",
		"https://cdn.example/v/?token=secret": "query", "https://cdn.example/v/../": "dot segments", "https://cdn.example/a%2fb/": "encoded slashes",
	} {
		if _, err := Parse([]string{text}); err == nil || !strings.Contains(err.Error(), cure) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%q: got %v, want an error about %s", text, err, cure)
		}
	}
}

// checkStaysBelow decodes a covered path as careless servers do.
func checkStaysBelow(t *testing.T, all Prefixes, rest string) (covered bool) {
	u, err := url.Parse("https://cdn.example/videos" + rest)
	if err != nil || !all.Covers(u) {
		return false
	}
	for seen, round := u.EscapedPath(), 0; round < 3 && err == nil; round++ {
		if seen, err = url.PathUnescape(seen); err == nil && !strings.HasPrefix(path.Clean(strings.ReplaceAll(seen, `\`, "/"))+"/", "/videos/") {
			t.Fatalf("%q is covered, and a server may read it as %q", rest, seen)
		}
	}
	return true
}

func TestNoCoveredPathLeadsOutOfItsPrefix(t *testing.T) {
	all, random, covered := listed(t, "https://cdn.example/videos/"), rand.New(rand.NewPCG(1, 2)), 0
	pieces := []string{"/", "/", ".", "..", "%2e", "%2f", "%25", "2e", "2f", "%5c", `\`, ";", "a", "?", "#"}
	for range 20_000 {
		var rest strings.Builder
		for range random.IntN(8) {
			rest.WriteString(pieces[random.IntN(len(pieces))])
		}
		if checkStaysBelow(t, all, rest.String()) {
			covered++
		}
	}
	if covered < 500 {
		t.Errorf("only %d paths were covered", covered)
	}
}

func FuzzCovers(f *testing.F) {
	all := listed(f, "https://cdn.example/videos/")
	f.Add("/a/%252e./b.ts?x")
	f.Fuzz(func(t *testing.T, rest string) { checkStaysBelow(t, all, rest) })
}

func TestRedirectsAreFollowedOnlyAmongThePrefixesAndWithoutCredentials(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !strings.HasPrefix(r.RequestURI, "/videos/") || strings.Contains(r.URL.Path, "..") || r.Header["Cookie"] != nil || r.Header["Authorization"] != nil {
			t.Errorf("the CDN got %s with %v", r.RequestURI, r.Header)
		}
		if r.URL.Query().Has("to") {
			w.Header().Set("Location", r.URL.Query().Get("to"))
			w.WriteHeader(http.StatusFound)
		}
		_, _ = io.WriteString(w, r.URL.Path+" "+r.Header.Get("Range"))
	}))
	defer server.Close()
	client := NewClient(listed(t, server.URL+"/videos/"))
	defer client.Close()
	get := func(to string) (string, error) {
		u, _ := url.Parse(server.URL + "/videos/a.ts?to=" + url.QueryEscape(to))
		reply, err := client.Do(t.Context(), http.MethodGet, u, http.Header{"Cookie": {"a=b"}, "Authorization": {"c"}, "Range": {"bytes=1-2"}})
		if err != nil {
			return "", err
		}
		defer func() { _ = reply.Body.Close() }()
		body, err := io.ReadAll(reply.Body)
		return string(body), err
	}
	if body, err := get("b.ts"); err != nil || body != "/videos/b.ts bytes=1-2" {
		t.Errorf("within the prefix: got %q, %v", body, err)
	}
	for _, to := range []string{"/private/a.ts", "../private/a.ts", "%2e%2e/private/a.ts", strings.Replace(server.URL, "//", "//me@", 1) + "/videos/b.ts", ""} {
		if _, err := get(to); !errors.Is(err, ErrUnlisted) {
			t.Errorf("to %q: got %v, want %v", to, err, ErrUnlisted)
		}
	}
	if _, err := get("#again"); !errors.Is(err, errLoop) {
		t.Errorf("a loop: got %v", err)
	}
}
