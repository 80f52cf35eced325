package cachekey

import (
	"net/url"
	"strings"

	"github.com/peeredge/peeredge/segstore"
)

// A player that adds CMCD may decode the whole query and encode it again, as a form. So a
// name holds the query decoded, and a listed URL is found in either spelling. A key keeps
// the spelling, since an origin may tell the two apart.

// decodedInNames are the characters that mean the same in a form whether or not they are escaped.
const decodedInNames = "!$()*,/:;=?@[\\]^`{|}"

// NamedQuery returns a key's query as its name holds it, with the question mark.
func NamedQuery(key segstore.Key) string { return namedQuery(QueryOf(key)) }

// namedQuery takes a query that appendQuery wrote. It allocates only for one that it may change.
func namedQuery(query string) string {
	if !mayDecode(query) {
		return query
	}
	var scratch [256]byte
	b := append(scratch[:0], '?')
	for pair := range strings.SplitSeq(query[1:], "&") {
		if pair != "" && len(b) > 1 {
			b = append(b, '&')
		}
		b = appendDecoded(b, pair)
	}
	if string(b) == query {
		return query
	}
	return string(b)
}

func mayDecode(query string) bool {
	hasEmptyPart := strings.HasSuffix(query, "=") || strings.HasSuffix(query, "&") ||
		strings.Contains(query, "=&") || strings.Contains(query, "&&") || strings.HasPrefix(query, "?&")
	return hasEmptyPart || strings.ContainsAny(query, `%+"'<>`)
}

// appendDecoded writes one parameter, whose escapes are all valid.
func appendDecoded(b []byte, pair string) []byte {
	name, value, assigned := strings.Cut(pair, "=")
	b = appendDecodedText(b, name, '=')
	if nameless := assigned && name == ""; value != "" || nameless {
		b = appendDecodedText(append(b, '='), value, 0)
	}
	return b
}

// appendDecodedText leaves an escaped separator as it is.
func appendDecodedText(b []byte, text string, separator byte) []byte {
	for i := 0; i < len(text); i++ {
		switch c := text[i]; c {
		case '+':
			b = append(b, "%20"...)
		case '"', '\'', '<', '>': // browsers escape these in any query
			b = appendEscaped(b, c)
		case '%':
			c, i = byte(hexValue(text[i+1])<<4|hexValue(text[i+2])), i+2
			if c != separator && strings.IndexByte(decodedInNames, c) >= 0 {
				b = append(b, c)
			} else {
				b = appendEscaped(b, c)
			}
		default:
			b = append(b, c)
		}
	}
	return b
}

// Spelled returns the path and query as the key holds them. Unlike the name, it is fit to be requested.
func (n Names) Spelled() string { return PathOf(n.Name) + QueryOf(n.Key) }

// Reencoded reports whether a raw query has CMCD, and is all spelled as a form.
func Reencoded(query string) bool {
	if !strings.Contains(query, "CMCD=") {
		return false
	}
	for pair := range strings.SplitSeq(query, "&") {
		if !strings.HasPrefix(pair, "CMCD=") && asForm(pair) != pair {
			return false
		}
	}
	return true
}

// AsPlayerAsks parses a listed URL, and spells its query as a's player will.
func (a Address) AsPlayerAsks(listed string) (*url.URL, error) {
	u, err := url.Parse(listed)
	if err == nil && a.Reencodes {
		pairs := strings.FieldsFunc(u.RawQuery, func(c rune) bool { return c == '&' })
		for i, pair := range pairs {
			pairs[i] = asForm(pair)
		}
		u.RawQuery = strings.Join(pairs, "&")
	}
	return u, err
}

// formSpelling is where browsers escape a form otherwise than [url.QueryEscape].
var formSpelling = strings.NewReplacer("~", "%7E", "%2A", "*")

// asForm spells one parameter as URLSearchParams does.
func asForm(pair string) string {
	encode := func(text string) string {
		decoded, _ := url.QueryUnescape(string(appendNormal(nil, text))) // whose escapes are all valid
		return formSpelling.Replace(url.QueryEscape(decoded))
	}
	name, value, _ := strings.Cut(pair, "=")
	return encode(name) + "=" + encode(value)
}
