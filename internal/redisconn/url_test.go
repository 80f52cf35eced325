package redisconn

import (
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestURLForms(t *testing.T) {
	for text, want := range map[string]string{
		"redis://cache.test":                                      " cache.test:6379  0 :",
		"REDIS://u:p%40ss@cache.test:1/3?pool_size=4\r\n":         " cache.test:1  3 u:p@ss",
		"unix://:p@/run/redis.sock?db=2":                          " /run/redis.sock  2 :p",
		"redis+sentinel://u:a,b@a.test,b.test:1,[::1]/main/4":     "sentinel a.test:26379,b.test:1,[::1]:26379 main 4 u:a,b",
		"rediss+sentinel://a.test/main?sentinel_password=s":       "sentinel a.test:26379 main 0 :",
		"rediss+cluster://:p@a.test:7000,b.test/?server_name=any": "cluster a.test:7000,b.test:6379  0 :p",
	} {
		target, err := Parse(text)
		if err != nil {
			t.Errorf("%s: %v", text, err)
			continue
		}
		o := target.options
		if got := fmt.Sprintf("%s %s %s %d %s:%s", target.layout, target, target.master, o.DB, o.Username, o.Password); got != want {
			t.Errorf("%s: got %q, want %q", text, got, want)
		}
	}
}

func TestABadURLNamesItsCureAndNoPassword(t *testing.T) {
	empty := filepath.Join(t.TempDir(), "empty.pem")
	if err := os.WriteFile(empty, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	for text, want := range map[string]string{
		"http://:hunter2@cache.test":                     "the schemes are",
		"redis+ring://:hunter2@cache.test":               "the schemes are",
		"redis:hunter2@cache.test":                       "percent-encoded",
		"redis://:hunter2#1@cache.test":                  "percent-encoded",
		"redis://:12/hunter2@cache.test":                 "percent-encoded",
		"redis://:hunter2%@cache.test":                   "percent-encoded",
		"redis://cache.test/hunter2":                     "want a number",
		"redis://cache.test?hunter2=1":                   "the options in",
		"redis://:hunter2@a.test,b.test":                 "redis+cluster://",
		"redis+sentinel://:hunter2@a.test":               "no master",
		"redis+sentinel://a.test,b.test:hunter2/main":    "host[:port]",
		"redis+cluster://:hunter2@a.test,":               "host[:port]",
		"redis+cluster://:hunter2@a.test/1":              "no databases",
		"redis+cluster://a.test?pool_fifo=true":          "the options in",
		"redis://:hunter2@a.test?ca=ca.pem":              "want rediss://",
		"rediss://:hunter2@a.test?key=key.pem":           "want both",
		"rediss://:hunter2@a.test?ca=" + empty + ".gone": "empty.pem.gone",
		"rediss://:hunter2@a.test?ca=" + empty:           "want a PEM file",
		"rediss://:hunter2@a.test?cert=" + empty:         "and its key",
	} {
		if _, err := Parse(text); err == nil || strings.Contains(err.Error(), "hunter2") || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

func TestAPlaceholderCarriesAnyPassword(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		password := rapid.String().Draw(t, "password")
		target, err := Parse(Expand("redis+sentinel://edge:{p}@{h}/main?sentinel_password={p}", func(name string) string {
			return map[string]string{"{p}": password, "{h}": "a.test:1,b.test:2"}[name]
		}))
		if err != nil {
			t.Fatal(err)
		}
		want := password
		if encoded.MatchString(password) {
			want, _ = url.PathUnescape(password)
		}
		if target.options.Password != want || target.sentinelPassword != password || target.String() != "a.test:1,b.test:2" {
			t.Fatalf("got %q and %q at %s", target.options.Password, target.sentinelPassword, target)
		}
	})
}

func FuzzURL(f *testing.F) {
	f.Add("redis+sentinel://u:", "@a.test,[::1]:2/main/1?sentinel_password=x")
	f.Add("rediss://:", "@a.test?ca=x")
	f.Fuzz(func(t *testing.T, before, after string) {
		if err := CheckSyntax(before + "hunter2" + after); err != nil && strings.Contains(err.Error(), "hunter2") {
			t.Fatal(err)
		}
	})
}
