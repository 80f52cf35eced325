// Package inject puts one script tag into HTML pages as they stream by.
//
// It knows HTTP and HTML. It must not know Caddy, media, or what the script does.
package inject

import "net/http"

// An Injector adds a script tag to pages. It is safe for concurrent use.
type Injector struct {
	scriptURL string
}

// New returns an Injector for the script at scriptURL, such as "/.peeredge/client.js".
func New(scriptURL string) *Injector {
	return &Injector{scriptURL: scriptURL}
}

// Serve calls next and returns its error.
func (in *Injector) Serve(w http.ResponseWriter, r *http.Request, next func(http.ResponseWriter, *http.Request) error) error {
	return next(w, r)
}
