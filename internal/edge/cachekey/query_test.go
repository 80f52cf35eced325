package cachekey

import (
	"flag"
	"net/url"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestMain(m *testing.M) {
	flag.Set("rapid.seed", "1") // the command line may still choose another
	m.Run()
}

func namesOf(query string) Names {
	return Namer{}.Names(AddressOf(&url.URL{Scheme: "http", Host: "a", Path: "/s.ts", RawQuery: query}), Merged)
}

// parseForm reads a query as URLSearchParams does.
func parseForm(query string) (form [][2]string) {
	decode := func(text string) string {
		var b []byte
		for i := 0; i < len(text); i++ {
			c := text[i]
			if c == '+' {
				c = ' '
			} else if octet, err := url.PathUnescape(text[i:min(i+3, len(text))]); c == '%' && err == nil {
				c, i = octet[0], i+2
			}
			b = append(b, c)
		}
		return string(b)
	}
	for pair := range strings.SplitSeq(query, "&") {
		if name, value, _ := strings.Cut(pair, "="); pair != "" {
			form = append(form, [2]string{decode(name), decode(value)})
		}
	}
	return form
}

// withCMCD is what hls.js makes of a query.
func withCMCD(query string) (again string) {
	encode := func(text string) string {
		return strings.NewReplacer("~", "%7E", "%2A", "*").Replace(url.QueryEscape(text))
	}
	for _, pair := range parseForm(query) {
		again += encode(pair[0]) + "=" + encode(pair[1]) + "&"
	}
	return again + "CMCD=bl%3D100"
}

func checkNames(t interface{ Fatalf(string, ...any) }, query string) {
	listed, asked := namesOf(query), namesOf(withCMCD(query))
	if asked.Name != listed.Name {
		t.Fatalf("%q is named %q, and with CMCD %q", query, listed.Name, asked.Name)
	}
	if !Reencoded(withCMCD(query)) {
		t.Fatalf("%q is not known as reencoded", withCMCD(query))
	}
	if u, err := (Address{Reencodes: true}).AsPlayerAsks("/s.ts?" + query); err == nil && namesOf(u.RawQuery).Key != asked.Key {
		t.Fatalf("%q is expected as %q, and comes as %q", query, u.RawQuery, withCMCD(query))
	}
	_, named, _ := strings.Cut(listed.Name, "?")
	if !slices.Equal(parseForm(named), parseForm(query)) {
		t.Fatalf("%q is named %q, which means something else", query, named)
	}
	if got := PathOf(listed.Name) + NamedQuery(listed.Key); got != listed.Name || namesOf(named).Name != listed.Name {
		t.Fatalf("the key of %q leads to %q, want %q", query, got, listed.Name)
	}
}

func TestANameSurvivesReencodingAndKeepsItsMeaning(t *testing.T) {
	pieces := strings.Fields(`a 2 F = & + % ~ * / ; ? ' " é [ %2F %2f %3D %26 %2B %20 %25 %27 %2A %23 %3F %00`)
	rapid.Check(t, func(t *rapid.T) {
		for range 20 {
			checkNames(t, strings.Join(rapid.SliceOfN(rapid.SampledFrom(pieces), 0, 9).Draw(t, "query"), ""))
		}
	})
}

func FuzzQueryNames(f *testing.F) {
	f.Add("hdnts=exp=9~acl=/v/*~hmac=ab&a+b&&c=%2f%")
	f.Fuzz(func(t *testing.T, query string) {
		isLeftOut := func(pair [2]string) bool { return pair[0] == "CMCD" || strings.HasPrefix(pair[0], "_HLS_") }
		if !strings.Contains(query, "#") && !slices.ContainsFunc(parseForm(query), isLeftOut) {
			checkNames(t, query)
		}
	})
}

func TestAKeyKeepsTheSpellingOfItsQuery(t *testing.T) {
	for _, query := range []string{"a=b%2Fc", "a=b/c", "a=b+c", "a=", "a", "a&&b"} {
		if got := QueryOf(namesOf(query).Key); got != "?"+query {
			t.Errorf("%q has the key %q", query, got)
		}
	}
}
