package httpcache

import (
	"net/http"
	"strconv"
	"strings"
)

// FileSize returns the size of the whole file that a body of this length is from.
func FileSize(h http.Header, length int64) int64 {
	if part, ok := ParseContentRange(h); ok {
		return part.Size
	}
	return length
}

// MediaType returns the Content-Type in lower case, without parameters.
func MediaType(h http.Header) string {
	t, _, _ := strings.Cut(First(h, "Content-Type"), ";")
	return strings.ToLower(strings.TrimSpace(t))
}

// First is [http.Header.Get] for a name that is already canonical.
func First(h http.Header, name string) string {
	if values := h[name]; len(values) > 0 {
		return values[0]
	}
	return ""
}

// HopHeaders describe one connection or one transfer (RFC 9111, 3.1).
var HopHeaders = [...]string{
	"Connection", "Keep-Alive", "Proxy-Connection", "Te", "Trailer", "Transfer-Encoding", "Upgrade",
	"Proxy-Authenticate", "Proxy-Authentication-Info", "Proxy-Authorization",
}

// RefreshedHeader applies a 304 to a stored header (RFC 9111, 3.2).
func RefreshedHeader(stored, update http.Header) http.Header {
	h := stored.Clone()
	for name, values := range update {
		switch name {
		case "Content-Length", "Content-Encoding", "Content-Range", "Content-Md5", "Etag": // these describe the stored bytes
		default:
			h[name] = values
		}
	}
	return h
}

// PartOfFile returns where in its file a reply's body lies.
func PartOfFile(h http.Header) Span {
	if part, ok := SentRange(h); ok {
		return part
	}
	size := ContentLength(h)
	return WholeSpan(size)
}

// HasContent reports whether a reply with this status holds the resource, or a part of it.
func HasContent(status int) bool {
	return status == http.StatusOK || status == http.StatusPartialContent
}

// Decimal writes a number as headers do.
func Decimal(n int64) string { return strconv.FormatInt(n, 10) }
