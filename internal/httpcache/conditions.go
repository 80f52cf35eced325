package httpcache

import (
	"net/http"
	"strconv"
	"strings"
)

// ConditionHeaders are the request headers that ask for less than a whole reply.
var ConditionHeaders = [...]string{"If-Match", "If-Unmodified-Since", "If-None-Match", "If-Modified-Since", "If-Range", "Range"}

// Evaluate returns 304 or 412 if a request's conditions call for it, and
// otherwise 0 (RFC 9110, 13.2.2).
func Evaluate(request, reply http.Header) int {
	if tags := request["If-Match"]; tags != nil {
		if etag := First(reply, "Etag"); !anyTag(tags, func(tag string) bool { return tag == etag && Strong(tag) }) {
			return http.StatusPreconditionFailed
		}
	} else if since := request["If-Unmodified-Since"]; since != nil {
		if changed, known := changedSince(reply["Last-Modified"], since); known && changed {
			return http.StatusPreconditionFailed
		}
	}
	if tags := request["If-None-Match"]; tags != nil {
		if etag := Opaque(First(reply, "Etag")); anyTag(tags, func(tag string) bool { return Opaque(tag) == etag }) {
			return http.StatusNotModified
		}
	} else if since := request["If-Modified-Since"]; since != nil {
		modified := reply["Last-Modified"]
		if modified == nil {
			modified = reply["Date"] // RFC 9111, 4.3.2
		}
		if changed, known := changedSince(modified, since); known && !changed {
			return http.StatusNotModified
		}
	}
	return 0
}

func anyTag(values []string, matches func(string) bool) bool {
	for tag := range Members(values) {
		if tag == "*" || matches(tag) {
			return true
		}
	}
	return false
}

func changedSince(modified, since []string) (changed, known bool) {
	at, hasAt := ParseDate(modified)
	limit, hasLimit := ParseDate(since)
	return at.After(limit), hasAt && hasLimit
}

// RangeApplies evaluates If-Range.
func RangeApplies(request, reply http.Header) bool {
	condition := First(request, "If-Range")
	matches := condition == First(reply, "Etag") || condition == First(reply, "Last-Modified")
	sameBytes := matches && Strong(condition)
	return condition == "" || sameBytes
}

// Strong reports whether an ETag stands for the very bytes.
func Strong(etag string) bool { return etag != "" && !strings.HasPrefix(etag, "W/") }

// Opaque returns an ETag without its mark of weakness.
func Opaque(etag string) string { return strings.TrimPrefix(etag, "W/") }

// VersionOf tells one content of a file from another. It is empty if the origin
// gives no way to.
func VersionOf(h http.Header, size int64) string {
	etag, modified := First(h, "Etag"), First(h, "Last-Modified")
	switch {
	case Strong(etag):
		return etag + " " + strconv.FormatInt(size, 10)
	case modified != "":
		return etag + modified + " " + strconv.FormatInt(size, 10)
	}
	return ""
}

// Contradicts reports whether two replies' validators show different content.
func Contradicts(a, b http.Header) bool {
	if x, y := First(a, "Etag"), First(b, "Etag"); x != "" && y != "" {
		return Opaque(x) != Opaque(y)
	}
	x, y := First(a, "Last-Modified"), First(b, "Last-Modified")
	return x != "" && y != "" && x != y
}
