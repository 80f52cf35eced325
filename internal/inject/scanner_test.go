package inject

import (
	"bytes"
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"golang.org/x/net/html"
	"pgregory.net/rapid"
)

// In these pages ‸ stands where the tag belongs. A page without it is left alone.
const caret = "‸"

var placements = map[string]string{
	"usual page":            opening + caret + closing,
	"no script":             `<!doctype html><html><head><title>a</title>‸</head><body>`,
	"no head":               `<!doctype html><html>‸<body><script></script>`,
	"no html":               "<!doctype html>\n<title>a</title>\n‸<video></video>",
	"no doctype":            `<html lang=en>‸<script></script>`,
	"only a doctype":        `<!doctype html>‸`,
	"body first":            `‸<body><script></script>`,
	"text ends the head":    `<!doctype html> ‸Hello <script></script>`,
	"header is not head":    `<!doctype html>‸<header><script></script>`,
	"upper case":            `<!DOCTYPE HTML PUBLIC "-//W3C//DTD HTML 4.01//EN"><HTML><HEAD><TITLE>A</TITLE>‸<SCRIPT></SCRIPT>`,
	"byte order mark":       "\ufeff<!doctype html>‸<script></script>",
	"mark, then body":       "\ufeff‸<body>",
	"XML prolog":            `<?xml version="1.0"?><!DOCTYPE html><html>‸<script/>`,
	"comment before all":    "<!-- <head><script> -->\r\n<!doctype html>‸<script></script>",
	"conditional comment":   `<html><!--[if IE]><script></script><![endif]-->‸<script></script>`,
	"odd comments":          `<html><!--><!---><!-- --!><!--!><script>-->‸<script></script>`,
	"markup in attributes":  `<html a="><script>" b='<body>' c=d"e><head f = ">">‸<script></script>`,
	"markup in raw text":    `<html><title></titles><script></title ><style>/*</head>*/</STYLE>‸<script></script>`,
	"noscript":              `<html><noscript><img src=a></noscript>‸</head>`,
	"template":              `<html>‸<template><script></script></template>`,
	"stray end tag":         `<html><link></link><meta charset=utf-8>‸</head>`,
	"base on another host":  `<html><head>‸<base href="https://cdn.example.net/"><script></script>`,
	"unclosed comment":      `<html>‸<!-- <script>`,
	"style beyond the look": `<html><meta charset=utf-8>‸<style>` + strings.Repeat("a{}", maxLookAhead) + `</style><script></script>`,
	"late charset":          `<html><!--` + strings.Repeat(".", 990) + `--><meta charset=utf-8>‸<script></script>`,
	"charset behind script": `<html>‸<script></script><meta charset=utf-8>`,
	"tag only mentioned":    `<html><!-- ` + theTag + ` -->‸<script>"/.peeredge/client.js"</script>`,
	"amplitude is not AMP":  `<html amplitude>‸</head>`,

	"charset would be pushed out": `<html><script>` + strings.Repeat(";", 970) + `</script><meta charset=utf-8>`,
	"same, in the body":           `<html><body>` + strings.Repeat(".", 950) + `<meta http-equiv=Content-Type content="text/html;charset=gbk">`,
	"has the tag":                 `<html><script src=a.js></script><script defer src='https://video.example.com/.peeredge/client.js?v=1'></script>`,
	"AMP":                         `<!doctype html><html AMP lang=en><script></script>`,
	"AMP by lightning":            `<!doctype html><html ⚡><script></script>`,
	"fragment":                    `<div><script></script></div>`,
	"fragment behind a comment":   `<!-- <html> --><li>a</li>`,
	"fragment with a script":      `<script>go()</script><p>a</p>`,
	"playlist":                    "#EXTM3U\n#<html><head>\n",
	"JSON":                        `{"page":"<html><head></head>"}`,
	"SVG":                         `<!DOCTYPE svg><svg/>`,
	"UTF-16":                      "\xff\xfe<\x00h\x00t\x00m\x00l\x00>\x00",
	"UTF-16 without a mark":       "<\x00h\x00t\x00m\x00l\x00>\x00",
	"blank":                       " \n",
	"endless comment":             `<!--` + strings.Repeat(".", maxLookAhead) + `--><html>`,
}

func TestTagGoesAheadOfScriptsOrNowhere(t *testing.T) {
	for name, marked := range placements {
		t.Run(name, func(t *testing.T) {
			page := []byte(strings.Replace(marked, caret, "", 1))
			want := strings.Replace(marked, caret, theTag, 1)
			// The fake clock keeps a slow machine from ending the grace period.
			synctest.Test(t, func(t *testing.T) {
				for _, pieces := range [][][]byte{{page}, bytewise(page)} {
					if got := serve(t, request("GET", "/"), sends(nil, pieces...)).Body.String(); got != want {
						t.Errorf("in %d writes:\n got %.300q\nwant %.300q", len(pieces), got, want)
					}
				}
			})
		})
	}
}

func TestBarePlayerIsAPageWhenABrowserShowsIt(t *testing.T) {
	page := `<script src="hls.js"></script><video></video>`
	if got := serve(t, navigation(), sends(nil, []byte(page))).Body.String(); got != theTag+page {
		t.Errorf("got %s", got)
	}
}

func TestTagAddedByHandInTheBodyIsNotRepeated(t *testing.T) {
	page := opening + `</head><body>` + strings.Repeat("<p>words", 500) + theTag
	if got := serve(t, navigation(), sends(nil, []byte(page))).Body.String(); got != page {
		t.Errorf("got %d tags", strings.Count(got, theTag))
	}
}

// checkAgainstParser asks a full HTML parser whether the tag is the first script,
// and whether the page is otherwise the same document.
func checkAgainstParser(t fataler, page, tagged string) {
	before, err := html.Parse(strings.NewReader(strings.TrimPrefix(page, byteOrderMark)))
	if err != nil {
		return // nested too deeply for the parser
	}
	after, _ := html.Parse(strings.NewReader(strings.TrimPrefix(tagged, byteOrderMark)))
	for n := range after.Descendants() {
		if n.Type != html.ElementNode || n.Data != "script" {
			continue
		}
		if len(n.Attr) == 0 || n.Attr[0].Val != scriptURL {
			t.Fatalf("another script comes first in %q", tagged)
		}
		n.Parent.RemoveChild(n)
		if a, b := elementsOf(before), elementsOf(after); !slices.Equal(a, b) {
			t.Fatalf("the tag in %q changes the elements from %v to %v", tagged, a, b)
		}
		return
	}
	t.Fatalf("the tag is no element in %q", tagged)
}

func elementsOf(doc *html.Node) (names []string) {
	for n := range doc.Descendants() {
		if n.Type == html.ElementNode || n.Type == html.DoctypeNode {
			names = append(names, n.Parent.Data+">"+n.Data)
		}
	}
	return names
}

func TestAnyPageInAnyPiecesGetsExactlyOneTag(t *testing.T) {
	parts := rapid.SampledFrom([]string{
		"<html>", "<HEAD id='>'>", "</head>", "<body>", "\n", "é", "<meta charset=utf-8>", "<!-- <script> -->", "<!-->",
		"<title></head></title>", "<style>a>b{}</style>", "<script>a<b</script>", "<link href=a/>", "<base href=//a>", "<p>", "< ",
	})
	pages := rapid.SliceOfN(parts, 0, 30)
	codings := rapid.SampledFrom(append(codingNames, ""))
	synctest.Test(t, func(t *testing.T) {
		for seed := range 300 {
			page := "<!doctype html>" + strings.Join(pages.Example(seed), "")
			coding := codings.Example(seed)
			var pieces [][]byte
			for body := compress(coding, page); len(body) > 0; {
				n := min(len(body), rapid.IntRange(1, 40).Example(seed+len(body)))
				pieces, body = append(pieces, body[:n]), body[n:]
			}
			w := serve(t, navigation(), sends(header("Content-Encoding", coding), pieces...))
			got, err := decompress(coding, w.Body.Bytes())
			if err != nil || strings.Count(got, theTag) != 1 || strings.Replace(got, theTag, "", 1) != page {
				t.Fatalf("seed %d, coding %q: %q became %q, %v", seed, coding, page, got, err)
			}
			if whole := serve(t, navigation(), sends(nil, []byte(page))).Body.String(); got != whole {
				t.Fatalf("seed %d: %q in pieces, %q in one", seed, got, whole)
			}
			checkAgainstParser(t, page, got)
		}
	})
}

func FuzzPage(f *testing.F) {
	for _, marked := range placements {
		if len(marked) < 2*charsetWindow {
			f.Add([]byte(strings.Replace(marked, caret, "", 1)), uint8(3))
		}
	}
	f.Add([]byte(`<html><meta http-equiv=content-security-policy content="script-src 'nonce-a'">`), uint8(0))
	f.Fuzz(func(t *testing.T, page []byte, size uint8) {
		pieces := slices.Collect(slices.Chunk(page, int(size)+1))
		got := serve(t, request(http.MethodGet, "/"), sends(nil, pieces...)).Body.Bytes()
		if bytes.Equal(got, page) || bytes.Contains(page, []byte(scriptURL)) {
			return
		}
		start := bytes.Index(got, []byte(`<script src="`+scriptURL))
		if start < 0 {
			t.Fatalf("%q became %q", page, got)
		}
		end := start + bytes.Index(got[start:], []byte("</script>")) + len("</script>")
		if !bytes.Equal(slices.Concat(got[:start], got[end:]), page) {
			t.Fatalf("%q became %q", page, got)
		}
		checkAgainstParser(t, string(page), string(got))
	})
}
