package inject

import (
	"net/http"
	"path"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// mayBePage reports whether the reply to r could be shown as a page.
// Every request pays for it, so it neither allocates nor canonicalises names.
func mayBePage(r *http.Request) bool {
	h := r.Header
	if h["Sec-Fetch-Dest"] != nil && !showsReply(h) {
		return false
	}
	if r.Method != http.MethodGet && r.Method != http.MethodHead && r.Method != http.MethodPost {
		return false
	}
	// Browsers send no Sec-Fetch-Dest over plain HTTP; libraries still give themselves away.
	return h["Upgrade"] == nil && h["Hx-Request"] == nil && h["Turbo-Frame"] == nil && h["X-Pjax"] == nil &&
		// Android's WebView puts the app's name here on every request.
		!strings.EqualFold(first(h, "X-Requested-With"), "XMLHttpRequest") &&
		!forbidsTransform(h)
}

// showsReply reports whether a browser says that it will show the reply, now or later.
func showsReply(h http.Header) bool {
	switch first(h, "Sec-Fetch-Dest") {
	case "document", "iframe", "frame":
		return true
	case "empty":
		// A navigation relayed by a service worker, or the prefetch of a next page.
		return first(h, "Sec-Fetch-Mode") == "navigate" || h["Sec-Purpose"] != nil
	}
	return false
}

// navigates reports whether r comes from a browser that is loading a page.
func navigates(r *http.Request) bool {
	return showsReply(r.Header) || strings.HasPrefix(first(r.Header, "Accept"), "text/html")
}

// A pathHint is what a URL suggests before the origin has answered.
type pathHint int

const (
	someFile pathHint = iota
	perhapsPage
	surelyPage
)

func hintOf(urlPath string) pathHint {
	if strings.HasSuffix(urlPath, "/") {
		return surelyPage
	}
	switch strings.ToLower(path.Ext(urlPath)) {
	case ".html", ".htm", ".shtml":
		return surelyPage
	case "", ".php", ".asp", ".aspx", ".jsp", ".cfm":
		return perhapsPage
	}
	return someFile
}

func forbidsTransform(h http.Header) bool {
	return httpguts.HeaderValuesContainsToken(h["Cache-Control"], "no-transform")
}

// first is [http.Header.Get] for a name that is already canonical.
func first(h http.Header, name string) string {
	if values := h[name]; len(values) > 0 {
		return values[0]
	}
	return ""
}
