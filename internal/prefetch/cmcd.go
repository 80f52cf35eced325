package prefetch

import (
	"net/url"
	"regexp"
	"strings"
)

var (
	// Version 1 of CMCD (CTA-5004) gives one string, and version 2 a list with the range as a parameter.
	nextObject = regexp.MustCompile(`(?:^|,)\s*nor=\(?"([^"]*)"(?:;r="(\d+-\d*)")?`)
	nextRange  = regexp.MustCompile(`(?:^|,)\s*nrr="(\d+-\d*)"`)
)

// Hint returns what a player says it will ask for after asked, in the
// CMCD-Request header or the CMCD parameter. Range is as in "0-99", or empty.
func Hint(asked *url.URL, header string) (next *url.URL, byteRange string, ok bool) {
	if header == "" && strings.Contains(asked.RawQuery, "CMCD=") {
		header = asked.Query().Get("CMCD")
	}
	if header == "" {
		return nil, "", false
	}
	reference := ""
	if m := nextObject.FindStringSubmatch(header); m != nil {
		reference, byteRange = m[1], m[2]
	}
	if m := nextRange.FindStringSubmatch(header); m != nil {
		byteRange = m[1]
	}
	if decoded, err := url.PathUnescape(reference); err == nil {
		reference = decoded
	}
	next, err := asked.Parse(reference)
	if err != nil || reference+byteRange == "" || next.Host != asked.Host {
		return nil, "", false
	}
	return next, byteRange, true
}
