package web

import (
	"math/rand/v2"
	"net/url"
	"strings"
	"testing"
)

func TestASourceIsAPathAsPeopleAndProgramsWriteIt(t *testing.T) {
	for query, want := range map[string]string{
		"src=/film/index.m3u8":                  "/film/index.m3u8",
		"a=1&src=/film.m3u8&b=2":                "/film.m3u8",
		"src=%2Fmy+film%2Fa%2Bb.m3u8%3Ft%3D%26": "/my%20film/a+b.m3u8?t=&",
		"src=/a+b/my%20film.m3u8":               "/a+b/my%20film.m3u8",
		"src=/a.m3u8?sig=x%2By+z&acl=/v/*~|..":  "/a.m3u8?sig=x%2By+z&acl=/v/*~|..",
		"src=/50%25%231/%C3%A9.m3u8":            "/50%25%231/%C3%A9.m3u8",
		"src=/50%/a%253Fb;c.m3u8":               "/50%25/a%3Fb;c.m3u8",
		`src=/"><b>`:                            "/%22%3E%3Cb%3E",
		"src=/a//b..c/@d:e":                     "/a//b..c/@d:e",
	} {
		if got, problem := watchSource(query); got != want {
			t.Errorf("%s: got %q (%v), want %q", query, got, problem, want)
		}
	}
}

var foreignSources = []string{
	"//other.test/a", "https://other.test/a", "javascript:alert(1)", "data:,a", "other.test/a", "@other.test", ".other.test/a", ":1/a", "?a", "%20/a",
	`/\other.test`, `\\other.test`, "/%5Cother.test", "/%255Cother.test", "%2F%2Fother.test", "/%2Fother.test", "/%252Fother.test", "%252Fa",
	"/%09/other.test", "/%0A/other.test", "/%250D/a", "/a%00", "/.//other.test", "/a/..//other.test", "/a/%252e%252E/b", "/a/..?b",
	"/" + strings.Repeat("a", maxSourceBytes),
}

func TestASourceOffTheSiteIsRefused(t *testing.T) {
	for _, src := range foreignSources {
		if got, problem := watchSource("src=" + src); problem != badSource {
			t.Errorf("%.40s: got %.40q (%v)", src, got, problem)
		}
	}
	for _, query := range []string{"", "src", "src=", "xsrc=/a"} {
		if _, problem := watchSource(query); problem != noSource {
			t.Errorf("%q: got %v", query, problem)
		}
	}
}

func TestALinkLeadsToItsFileWhateverTheName(t *testing.T) {
	pieces := []string{"a", " ", "#", "%", "%2F", "%41", "?", "&", "&src=", "+", "=", ";", "é", "映", "\xe9", `"`, "'", "<", "/a"}
	random := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		name := "/a"
		for range random.IntN(6) {
			name += pieces[random.IntN(len(pieces))]
		}
		query, ok := WatchQuery(name)
		src, _ := watchSource(query)
		if asked, err := url.Parse("http://site.test" + src); !ok || err != nil || asked.Path != name || asked.RawQuery != "" {
			t.Fatalf("%q has the link %s, which asks for %s", name, query, src)
		}
	}
}

func FuzzWatchSource(f *testing.F) {
	for _, src := range append(foreignSources, "/a b%.m3u8?c=d&e#f") {
		f.Add("src=" + src)
	}
	f.Fuzz(func(t *testing.T, query string) {
		src, problem := watchSource(query)
		if problem != nil {
			return
		}
		u, err := url.Parse(src)
		if err != nil || u.Host != "" || u.Scheme != "" || src[0] != '/' || strings.HasPrefix(u.Path, "//") || strings.ContainsAny(src, "\\\"<> \t\r\n#") {
			t.Fatalf("%q gives %q", query, src)
		}
	})
}
