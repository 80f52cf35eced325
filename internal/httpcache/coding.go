package httpcache

import (
	"net/http"
	"strings"
)

// Coding returns the content codings of a body in lower case, or "" if its bytes are plain.
// It leaves out the values that origins put on plain bytes, and that browsers ignore.
func Coding(h http.Header) string {
	if h["Content-Encoding"] == nil {
		return ""
	}
	var codings []string
	for member := range Members(h["Content-Encoding"]) {
		switch name := strings.ToLower(member); name {
		case "", "identity", "none", "binary", "7bit", "8bit", "utf-8", "utf8":
		case "aws-chunked": // some object stores keep it from the upload
		default:
			codings = append(codings, name)
		}
	}
	return strings.Join(codings, ",")
}
