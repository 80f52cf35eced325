package share

import (
	"net/http"

	"github.com/peeredge/peeredge/internal/httpcache"
)

// maxOriginBytes fits a scheme, the longest host name and a port.
const maxOriginBytes = len("https://:65535") + 253

// pageOf returns the origin of the page that sent a request, if the reply's CORS lets that page read it.
func pageOf(request, reply http.Header) string {
	origin, allowed := httpcache.First(request, "Origin"), reply["Access-Control-Allow-Origin"]
	// Any page can have the origin "null", through a sandboxed frame.
	if origin == "" || origin == "null" || len(origin) > maxOriginBytes || len(allowed) != 1 {
		return ""
	}
	readable := allowed[0] == origin || allowed[0] == "*"
	if request["Cookie"] != nil {
		readable = allowed[0] == origin && httpcache.First(reply, "Access-Control-Allow-Credentials") == "true"
	}
	if !readable {
		return ""
	}
	return origin
}
