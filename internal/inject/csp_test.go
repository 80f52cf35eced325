package inject

import (
	"slices"
	"strings"
	"testing"
	"testing/synctest"
)

const (
	csp        = "Content-Security-Policy"
	reportOnly = "Content-Security-Policy-Report-Only"
	blocked    = "(blocked)"
)

func TestPolicyInHeaders(t *testing.T) {
	for _, c := range []struct {
		nonce string
		pairs []string
	}{
		{"", []string{csp, "img-src 'none'"}},
		{"", []string{csp, "default-src 'SELF'"}},
		{"", []string{csp, "script-src *"}},
		{"", []string{csp, "script-src https:"}},
		{"", []string{csp, "script-src *.example.com"}},
		{"", []string{csp, "script-src https://video.example.com:443/.peeredge/"}},
		{"", []string{csp, "script-src 'self'; style-src 'nonce-css'"}},
		{"", []string{csp, "script-src 'self'; default-src 'nonce-other'"}},
		{"", []string{reportOnly, "script-src 'none'; sandbox"}},
		{"Ab+/_-==", []string{csp, "Script-Src 'nonce-Ab+/_-=='"}},
		{"a", []string{csp, "default-src 'self' 'nonce-a'"}},
		{"a", []string{csp, "script-src 'nonce-a' 'strict-dynamic' https:"}},
		{"a", []string{csp, "script-src 'nonce-b'; script-src-elem 'nonce-a'"}},
		{"a", []string{csp, "script-src 'nonce-a'; script-src 'none'"}},
		{"b", []string{csp, "script-src 'nonce-a' 'nonce-b', script-src 'nonce-b'"}},
		{"a", []string{csp, "script-src 'self'", reportOnly, "script-src 'nonce-a'"}},
		{"a", []string{csp, "script-src 'nonce-a'", reportOnly, "script-src 'nonce-b'"}},
		{blocked, []string{csp, "default-src 'none'"}},
		{blocked, []string{csp, "default-src *; script-src"}},
		{blocked, []string{csp, "script-src 'self' 'strict-dynamic'"}},
		{blocked, []string{csp, "script-src 'unsafe-inline' 'sha256-YQ=='"}},
		{blocked, []string{csp, "script-src example.com video.example.com:8443 video.example.com/js/ data:"}},
		{blocked, []string{csp, "script-src 'nonce-a'", csp, "script-src 'nonce-b'"}},
		{blocked, []string{csp, `script-src 'nonce-a"onload="b'`}},
		{blocked, []string{csp, "sandbox allow-scripts"}},
		{blocked, []string{csp, "sandbox"}},
	} {
		h := header(c.pairs...)
		w := serve(t, navigation(), sends(h, []byte(plainPage)))
		want := opening + injector.tag(c.nonce) + closing
		if c.nonce == blocked {
			want = plainPage
		}
		if w.Body.String() != want {
			t.Errorf("%q:\n got %s\nwant %s", c.pairs, w.Body, want)
		}
		if !slices.Equal(w.Result().Header[csp], header(c.pairs...)[csp]) {
			t.Errorf("%q: the policy became %q", c.pairs, w.Result().Header[csp])
		}
	}
}

func TestPolicyInMeta(t *testing.T) {
	meta := func(policy string) string {
		return `<META HTTP-EQUIV="Content-Security-Policy" content="` + policy + `">`
	}
	synctest.Test(t, func(t *testing.T) {
		for _, marked := range []string{
			`<html>` + meta("script-src 'nonce-a'") + `‸<script nonce=a></script>`,
			`<html>` + meta("script-src &#39;nonce-a&#39;") + `‸</head>`,
			`<html>‸<script></script>` + meta("script-src 'nonce-a'"),
			`<html>` + meta("script-src 'nonce-a'") + `‸<base href="https://cdn.example.net/">`,
			`<html>` + meta("script-src 'none'") + `<script></script>`,
			`<html><script></script>` + meta("default-src 'none'"),
		} {
			page := []byte(strings.Replace(marked, caret, "", 1))
			want := strings.Replace(marked, caret, `<script src="/.peeredge/client.js" nonce="a"></script>`, 1)
			for _, pieces := range [][][]byte{{page}, bytewise(page)} {
				if got := serve(t, navigation(), sends(nil, pieces...)).Body.String(); got != want {
					t.Errorf("in %d writes:\n got %s\nwant %s", len(pieces), got, want)
				}
			}
		}
	})
}
