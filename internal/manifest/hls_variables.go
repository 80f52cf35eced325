package manifest

import (
	"fmt"
	"net/url"
	"strings"
)

const maxVariables = 1024

// variables holds what EXT-X-DEFINE has defined so far.
type variables struct {
	imports map[string]string
	query   string
	defined map[string]string
	// missing holds the cure for each variable that was declared but has no value.
	// Only using one is an error, so the rest of such a playlist still reads.
	missing     map[string]string
	room, limit int64 // bytes that replacement may still add, and in all
}

func (v *variables) define(attrs attributes) error {
	if len(v.defined)+len(v.missing) >= maxVariables {
		return fmt.Errorf("%w: more than %d variables; define fewer", ErrTooLarge, maxVariables)
	}
	if v.defined == nil {
		v.defined, v.missing = map[string]string{}, map[string]string{}
	}
	var name, value, cure string
	var found bool
	switch {
	case attrs.get("NAME") != "":
		name, found = attrs.get("NAME"), true
		var err error
		if value, err = v.expand(attrs.get("VALUE")); err != nil {
			return err
		}
	case attrs.get("IMPORT") != "":
		name, cure = attrs.get("IMPORT"), "it is imported, so read the multivariant playlist that defines it first"
		value, found = v.imports[name]
	case attrs.get("QUERYPARAM") != "":
		name, cure = attrs.get("QUERYPARAM"), "give it as a query parameter of the playlist's URL"
		value, found = queryValue(v.query, name)
	default:
		return malformed("EXT-X-DEFINE needs NAME, IMPORT or QUERYPARAM")
	}
	if found {
		v.defined[name] = value
	} else {
		v.missing[name] = cure
	}
	return nil
}

// queryValue percent-decodes a parameter. Unlike in a form, "+" stays a plus.
func queryValue(query, name string) (string, bool) {
	for pair := range strings.SplitSeq(query, "&") {
		if key, value, found := strings.Cut(pair, "="); found && key == name {
			if decoded, err := url.PathUnescape(value); err == nil {
				value = decoded
			}
			return value, true
		}
	}
	return "", false
}

// expand replaces each {$name} in s. What it puts in is not searched again.
func (v *variables) expand(s string) (string, error) {
	if !strings.Contains(s, "{$") {
		return s, nil
	}
	var out strings.Builder
	for {
		before, after, _ := strings.Cut(s, "{$")
		name, rest, closed := strings.Cut(after, "}")
		if !closed {
			return out.String() + s, nil
		}
		value, found := v.defined[name]
		if !found {
			cure := v.missing[name]
			if cure == "" {
				cure = "define it with EXT-X-DEFINE before it is used"
			}
			return "", fmt.Errorf("%w %.40q: %s", ErrVariable, name, cure)
		}
		if v.room -= int64(len(value) - len(name) - len("{$}")); v.room < 0 {
			return "", fmt.Errorf("%w: more than %d bytes once its variables are replaced; shorten them or raise the limit", ErrTooLarge, v.limit)
		}
		out.WriteString(before)
		out.WriteString(value)
		s = rest
	}
}
