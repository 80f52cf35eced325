package edge

import (
	"net/http"
	"strconv"
	"strings"
)

var conditionHeaders = [...]string{"If-Match", "If-Unmodified-Since", "If-None-Match", "If-Modified-Since", "If-Range", "Range"}

// evaluate returns 304 or 412 if a request's conditions call for it, and
// otherwise 0 (RFC 9110, 13.2.2).
func evaluate(request, reply http.Header) int {
	if tags := request["If-Match"]; tags != nil {
		if etag := first(reply, "Etag"); !anyTag(tags, func(tag string) bool { return tag == etag && strong(tag) }) {
			return http.StatusPreconditionFailed
		}
	} else if since := request["If-Unmodified-Since"]; since != nil {
		if changed, known := changedSince(reply["Last-Modified"], since); known && changed {
			return http.StatusPreconditionFailed
		}
	}
	if tags := request["If-None-Match"]; tags != nil {
		if etag := opaque(first(reply, "Etag")); anyTag(tags, func(tag string) bool { return opaque(tag) == etag }) {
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
	for tag := range members(values) {
		if tag == "*" || matches(tag) {
			return true
		}
	}
	return false
}

func changedSince(modified, since []string) (changed, known bool) {
	at, hasAt := parseDate(modified)
	limit, hasLimit := parseDate(since)
	return at.After(limit), hasAt && hasLimit
}

// rangeApplies evaluates If-Range.
func rangeApplies(request, reply http.Header) bool {
	condition := first(request, "If-Range")
	return condition == "" || strong(condition) && (condition == first(reply, "Etag") || condition == first(reply, "Last-Modified"))
}

func strong(etag string) bool   { return etag != "" && !strings.HasPrefix(etag, "W/") }
func opaque(etag string) string { return strings.TrimPrefix(etag, "W/") }

// versionOf tells one content of a file from another. It is empty if the origin
// gives no way to.
func versionOf(h http.Header, size int64) string {
	etag, modified := first(h, "Etag"), first(h, "Last-Modified")
	switch {
	case strong(etag):
		return etag + " " + strconv.FormatInt(size, 10)
	case modified != "":
		return etag + modified + " " + strconv.FormatInt(size, 10)
	}
	return ""
}

// contradicts reports whether two replies' validators show different content.
func contradicts(a, b http.Header) bool {
	if x, y := first(a, "Etag"), first(b, "Etag"); x != "" && y != "" {
		return opaque(x) != opaque(y)
	}
	x, y := first(a, "Last-Modified"), first(b, "Last-Modified")
	return x != "" && y != "" && x != y
}
