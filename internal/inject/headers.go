package inject

import (
	"maps"
	"net/http"
	"strings"
)

func isHTML(h http.Header) bool {
	// Browsers go by the last of several.
	values := h["Content-Type"]
	if len(values) == 0 {
		return false
	}
	mediaType, _, _ := strings.Cut(values[len(values)-1], ";")
	return strings.EqualFold(strings.TrimSpace(mediaType), "text/html")
}

// mayChange reports whether the headers of an HTML reply allow another body.
func mayChange(h http.Header) bool {
	disposition, _, _ := strings.Cut(first(h, "Content-Disposition"), ";")
	if disposition != "" && !strings.EqualFold(strings.TrimSpace(disposition), "inline") {
		return false
	}
	return !forbidsTransform(h) &&
		h["Content-Range"] == nil &&
		h["Signature"] == nil &&
		h["Integrity-Policy"] == nil && // it blocks a script without an integrity attribute
		first(h, "Content-Length") != "0" &&
		extendsASCII(charsetOf(h))
}

func charsetOf(h http.Header) string {
	_, charset, _ := strings.Cut(strings.ToLower(strings.Join(h["Content-Type"], ";")), "charset=")
	charset, _, _ = strings.Cut(charset, ";")
	return strings.Trim(charset, `"' `)
}

// extendsASCII reports whether the byte '<' always means '<' in charset.
func extendsASCII(charset string) bool {
	for _, family := range []string{"utf-16", "utf-32", "ucs-", "2022", "unicodef", "csunicode"} {
		if strings.Contains(charset, family) {
			return false
		}
	}
	return charset != "unicode"
}

// hideTrailers takes announced trailers out of h until restore is called.
// The origin sets them after the body, when we may not have sent the headers yet.
func hideTrailers(h http.Header) (restore func()) {
	hidden := http.Header{}
	for _, list := range h["Trailer"] {
		for name := range strings.SplitSeq(list, ",") {
			name = http.CanonicalHeaderKey(strings.TrimSpace(name))
			if values, ok := h[name]; ok {
				hidden[name] = values
				delete(h, name)
			}
		}
	}
	return func() { maps.Copy(h, hidden) }
}
