package manifest

import (
	"bytes"
	"regexp"
	"strings"

	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
)

const (
	utf8BOM = "\xef\xbb\xbf"
	blanks  = " \t\r\n"
)

// Sniff reports whether prefix, the first bytes of a decoded body, starts an HLS
// playlist, an MPD or a patch. A kilobyte is enough unless a longer comment comes first.
func Sniff(prefix []byte) bool { return sniff(prefix) != "" }

// IsPatch is Sniff for an MPD patch alone.
func IsPatch(prefix []byte) bool { return sniff(prefix) == patchFormat }

func sniff(prefix []byte) Format {
	low, wide := utf16Layout(prefix)
	if !wide {
		return formatOf(trimBOM(prefix))
	}
	var narrow [1024]byte
	n := 0
	for i := 0; i+1 < len(prefix) && n < len(narrow); i += 2 {
		switch {
		case prefix[i+1-low] == 0:
			narrow[n] = prefix[i+low]
		case i == 0:
			narrow[n] = ' ' // the byte-order mark
		default:
			narrow[n] = '?'
		}
		n++
	}
	return formatOf(narrow[:n])
}

// utf16Layout reports whether data is UTF-16, and which byte of each pair is the
// low one. Both formats start with ASCII, so the zeros tell even without a mark.
func utf16Layout(data []byte) (low int, wide bool) {
	switch {
	case len(data) < 4:
		return 0, false
	case data[0] == 0xff && data[1] == 0xfe, data[0] != 0 && data[1] == 0 && data[3] == 0:
		return 0, true
	case data[0] == 0xfe && data[1] == 0xff, data[0] == 0 && data[1] != 0 && data[2] == 0:
		return 1, true
	}
	return 0, false
}

func trimBOM(data []byte) []byte {
	for hasPrefix(data, utf8BOM) {
		data = data[len(utf8BOM):]
	}
	return data
}

func hasPrefix(data []byte, prefix string) bool {
	return len(data) >= len(prefix) && string(data[:len(prefix)]) == prefix
}

// formatOf looks past comments and declarations for what opens a manifest.
func formatOf(text []byte) Format {
	for {
		text = bytes.TrimLeft(text, blanks)
		var found bool
		switch {
		case hasPrefix(text, "#EXTM3U"):
			return HLS
		case hasPrefix(text, "#"):
			if end := bytes.IndexAny(text, "\r\n"); end >= 0 {
				text, found = text[end:], true
			}
		case hasPrefix(text, "<!--"):
			_, text, found = bytes.Cut(text, []byte("-->"))
		case hasPrefix(text, "<?"), hasPrefix(text, "<!"):
			_, text, found = bytes.Cut(text, []byte(">"))
		case hasPrefix(text, "<"):
			if end := bytes.IndexAny(text, blanks+"/>"); end > 0 {
				name := text[1:end]
				return formatOfRoot(name[bytes.IndexByte(name, ':')+1:], text)
			}
		}
		if !found {
			return ""
		}
	}
}

// formatOfRoot takes the local name of the element that text starts with.
func formatOfRoot(name, text []byte) Format {
	switch string(name) {
	case "MPD":
		return DASH
	case "Patch": // other formats have that name too
		if bytes.Contains(text, []byte("mpdId")) || bytes.Contains(text, []byte("mpd-patch")) {
			return patchFormat
		}
	}
	return ""
}

// decodeUnicode turns UTF-16 into UTF-8 and drops a byte-order mark. Marked says
// that the bytes themselves gave the encoding, which then outranks a declaration.
func decodeUnicode(data []byte) (text []byte, marked bool, err error) {
	low, wide := utf16Layout(data)
	if !wide {
		return trimBOM(data), hasPrefix(data, utf8BOM), nil
	}
	order := unicode.LittleEndian
	if low == 1 {
		order = unicode.BigEndian
	}
	if text, err = unicode.UTF16(order, unicode.IgnoreBOM).NewDecoder().Bytes(data); err != nil {
		return nil, false, malformed("broken UTF-16 (%v); save it as UTF-8", err)
	}
	return trimBOM(text), true, nil
}

var declaredEncoding = regexp.MustCompile(`encoding\s*=\s*["']([^"']+)["']`)

// decodeXML applies the XML declaration's encoding and blanks the declaration,
// whose version and encoding encoding/xml would refuse.
func decodeXML(text []byte, marked bool) ([]byte, error) {
	trimmed := bytes.TrimLeft(text, blanks)
	declaration, rest, found := bytes.Cut(trimmed, []byte("?>"))
	if !hasPrefix(trimmed, "<?xml") || !found {
		return text, nil
	}
	match := declaredEncoding.FindSubmatch(declaration)
	// Bytes that were readable this far are not UTF-16, whatever they declare.
	if marked || match == nil || strings.HasPrefix(strings.ToLower(string(match[1])), "utf") {
		return rest, nil
	}
	charset, err := htmlindex.Get(string(match[1]))
	if err == nil {
		rest, err = charset.NewDecoder().Bytes(rest)
	}
	if err != nil {
		return nil, malformed("cannot read the encoding %.40q; save it as UTF-8", match[1])
	}
	return rest, nil
}
