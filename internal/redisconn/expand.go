package redisconn

import (
	"net/url"
	"regexp"
	"strings"
)

var (
	placeholder = regexp.MustCompile(`\{[^{}]+\}`)
	// encoded matches what can stand for a user or a password as it is.
	encoded = regexp.MustCompile(`^([\w.~!$&'()*+,;=:@-]|%[[:xdigit:]]{2})*$`)
)

// Expand replaces each {placeholder} in a URL with what value makes of it. One that
// stands for a password may hold any character: it is percent-encoded, unless it
// is already.
func Expand(text string, value func(placeholder string) string) string {
	var out strings.Builder
	done := 0
	for _, at := range placeholder.FindAllStringIndex(text, -1) {
		before, after, v := text[:at[0]], text[at[1]:], value(text[at[0]:at[1]])
		switch {
		case strings.HasSuffix(before, "sentinel_password="):
			v = url.QueryEscape(v)
		case strings.Contains(before, "://") && !strings.Contains(before, "?") && strings.Contains(after, "@") && !encoded.MatchString(v):
			v = url.User(v).String()
		}
		out.WriteString(text[done:at[0]] + v)
		done = at[1]
	}
	return out.String() + text[done:]
}
