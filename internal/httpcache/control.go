// Package httpcache reads and writes the headers of RFC 9110 and RFC 9111:
// Cache-Control, conditions, ranges and Vary. It also knows the origin of a URL.
//
// It has no state, and must not know media, viewers or the store.
package httpcache

import (
	"iter"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// maxSeconds is what a larger number of seconds counts as (RFC 9111, 1.2.2).
const maxSeconds = 1 << 31

// Control is what a reply's headers tell a shared cache.
type Control struct {
	Private, NoStore, NoCache, NoTransform bool
	// Public is set by public and by s-maxage.
	Public bool
	// Strict forbids serving it stale.
	Strict         bool
	MustUnderstand bool
	// Explicit says that the origin gave a lifetime, which may be zero.
	Explicit                             bool
	Lifetime, WhileRevalidating, OnError time.Duration
	// Withheld are the headers that no-cache names.
	Withheld []string
}

// ReadControl reads CDN-Cache-Control if it is valid, and otherwise
// Cache-Control and Expires.
func ReadControl(h http.Header, received time.Time) Control {
	c := ParseControl(h["Cache-Control"])
	if targeted := strings.Join(h["Cdn-Cache-Control"], ","); validDictionary(targeted) {
		general := c
		c = ParseControl([]string{targeted})
		c.Private = c.Private || general.Private
		inheritsNoStore := general.NoStore && !c.Explicit
		c.NoStore = c.NoStore || inheritsNoStore
		c.NoTransform = general.NoTransform
		return c
	}
	if expires := h["Expires"]; !c.Explicit && expires != nil {
		c.Explicit = true
		date, err := http.ParseTime(First(h, "Date"))
		if err != nil {
			date = received
		}
		if at, ok := ParseDate(expires); ok {
			c.Lifetime = max(at.Sub(date), 0)
		}
	}
	if h["Cache-Control"] == nil && !c.Explicit && strings.EqualFold(First(h, "Pragma"), "no-cache") {
		c.NoCache = true
	}
	return c
}

// ParseDate reads a header that holds one HTTP date.
func ParseDate(values []string) (time.Time, bool) {
	if len(values) != 1 {
		return time.Time{}, false
	}
	at, err := http.ParseTime(values[0])
	// Go would also take an hour of one digit, and runs of spaces.
	obsoleteForm := !strings.Contains(values[0], ",") || strings.Contains(values[0], "-")
	wellFormed := obsoleteForm || len(values[0]) == len(http.TimeFormat)
	return at, err == nil && wellFormed
}

// ParseControl reads the values of a Cache-Control header.
func ParseControl(values []string) (c Control) {
	var maxAge, sharedMaxAge []time.Duration
	for name, argument := range directives(values) {
		switch name {
		case "private":
			c.Private = true
		case "no-store":
			c.NoStore = true
		case "no-cache":
			c.NoCache = c.NoCache || argument == ""
			c.Withheld = append(c.Withheld, HeaderNames([]string{argument})...)
		case "no-transform":
			c.NoTransform = true
		case "public":
			c.Public = true
		case "must-revalidate", "proxy-revalidate":
			c.Strict = true
		case "must-understand":
			c.MustUnderstand = true
		case "max-age":
			maxAge = append(maxAge, secondsOrZero(argument))
		case "s-maxage":
			sharedMaxAge = append(sharedMaxAge, secondsOrZero(argument))
		case "stale-while-revalidate":
			c.WhileRevalidating = secondsOrZero(argument)
		case "stale-if-error":
			c.OnError = secondsOrZero(argument)
		}
	}
	if sharedMaxAge != nil {
		maxAge, c.Public = sharedMaxAge, true
		// It implies proxy-revalidate, but origins that also allow stale replies mean that.
		allowsStale := c.WhileRevalidating != 0 || c.OnError != 0
		c.Strict = c.Strict || !allowsStale
	}
	if maxAge != nil {
		c.Explicit, c.Lifetime = true, maxAge[0]
	}
	return c
}

// directives yields each name in lower case, with its unquoted argument.
func directives(values []string) iter.Seq2[string, string] {
	return func(yield func(name, argument string) bool) {
		for member := range Members(values) {
			name, argument, _ := strings.Cut(member, "=")
			if len(argument) >= 2 && argument[0] == '"' && argument[len(argument)-1] == '"' {
				argument = argument[1 : len(argument)-1]
			}
			if !yield(directiveName(name), argument) {
				return
			}
		}
	}
}

func directiveName(text string) string {
	name, _, _ := strings.Cut(text, ";")
	return strings.ToLower(strings.TrimSpace(name))
}

// Members yields the members of a list header. A comma in quotes divides nothing.
func Members(values []string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, value := range values {
			// A stray quote must not hide a "private" behind it.
			quotes := strings.Count(value, `"`) - strings.Count(value, `\"`)
			start, quoted := 0, false
			for i := 0; i <= len(value); i++ {
				switch {
				case i == len(value), value[i] == ',' && !quoted:
					if member := strings.Trim(value[start:i], " \t"); member != "" && !yield(member) {
						return
					}
					start = i + 1
				case value[i] == '"' && quotes%2 == 0 && !strings.HasSuffix(value[:i], `\`):
					quoted = !quoted
				}
			}
		}
	}
}

// HeaderNames returns the canonical names that a header such as Vary lists.
func HeaderNames(values []string) (list []string) {
	for member := range Members(values) {
		list = append(list, http.CanonicalHeaderKey(member))
	}
	return list
}

func parseSeconds(text string) (time.Duration, bool) {
	if text == "" || strings.Trim(text, "0123456789") != "" {
		return 0, false
	}
	n, _ := strconv.ParseUint(text, 10, 64) // the largest value if it overflows
	return time.Duration(min(n, maxSeconds)) * time.Second, true
}

func secondsOrZero(text string) time.Duration {
	d, _ := parseSeconds(text)
	return d
}

// dictionaryMember is a member of a structured dictionary (RFC 8941) without inner lists.
var dictionaryMember = regexp.MustCompile(`^[a-z*][a-z0-9_.*-]*(?:=(?:"(?:[^"\\]|\\.)*"|[^\s";]+))?(?:;.*)?$`)

func validDictionary(value string) (valid bool) {
	for member := range Members([]string{value}) {
		if !dictionaryMember.MatchString(strings.ToLower(member)) || strings.HasPrefix(member, `max-age="`) {
			return false
		}
		valid = true
	}
	return valid
}

// OriginAge reads Age. One that cannot be read makes the reply stale rather than young.
func OriginAge(h http.Header) time.Duration {
	for member := range Members(h["Age"]) {
		if age, ok := parseSeconds(member); ok {
			return age
		}
		return maxSeconds * time.Second
	}
	return 0
}

// CapLifetime makes h allow browsers and other caches no more than ceiling.
func CapLifetime(h http.Header, ceiling time.Duration, personal bool) {
	seconds := strconv.FormatInt(int64(ceiling/time.Second), 10)
	for _, header := range [...]string{"Cache-Control", "Cdn-Cache-Control"} {
		values := h[header]
		if values == nil && header != "Cache-Control" {
			continue
		}
		var kept []string
		bounded := false
		for member := range Members(values) {
			name, argument, _ := strings.Cut(member, "=")
			switch name = directiveName(name); name {
			case "max-age", "s-maxage":
				if secondsOrZero(strings.Trim(argument, `"`)) > ceiling {
					member = name + "=" + seconds
				}
				bounded = bounded || name == "max-age"
			case "no-store", "no-cache":
				bounded = bounded || argument == ""
			case "private", "public":
				personal = false
			case "immutable", "stale-while-revalidate", "stale-if-error":
				continue
			}
			if !slices.Contains(kept, member) {
				kept = append(kept, member)
			}
		}
		if !bounded {
			// A lifetime that we add must not make it shareable further on.
			if personal {
				kept = append(kept, "private")
			}
			if c := ReadControl(http.Header{"Expires": h["Expires"], "Date": h["Date"]}, time.Now()); c.Explicit && c.Lifetime < ceiling {
				seconds = strconv.FormatInt(int64(c.Lifetime/time.Second), 10)
			}
			kept = append(kept, "max-age="+seconds)
		}
		h[header] = []string{strings.Join(kept, ", ")}
	}
	delete(h, "Expires")
}

// Lasts reports whether the origin gives a reply any time.
func (c Control) Lasts() bool { return c.Lifetime > 0 && !c.NoCache }

// StorableStatus reports whether a shared cache may keep a reply with this status, given a lifetime.
func StorableStatus(status int, mustUnderstand bool) bool {
	switch status {
	case http.StatusNotModified, http.StatusUnauthorized, http.StatusForbidden, http.StatusProxyAuthRequired,
		http.StatusPreconditionFailed, http.StatusRequestedRangeNotSatisfiable, http.StatusTooManyRequests:
		return false
	}
	misunderstood := mustUnderstand && http.StatusText(status) == ""
	return status >= http.StatusOK && !misunderstood
}

// ForbidsSharing reports whether a shared cache must not store the reply.
func (c Control) ForbidsSharing() bool { return c.Private || c.NoStore }
