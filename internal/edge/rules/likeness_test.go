package rules

import "testing"

func TestWhatAHeaderShowsOfAStoredCopy(t *testing.T) {
	stored := complete(Facts{}, "Content-Type: video/mp2t\nEtag: \"a\"").Header
	for lines, want := range map[string]Likeness{
		"":                                 LikenessUnknown,
		"Content-Length: 100":              SameVersion,
		"Content-Length: 50":               OtherVersion,
		"Content-Range: bytes 0-9/100":     SameVersion,
		"Etag: W/\"a\"":                    SameVersion,
		"Etag: \"b\"\nContent-Length: 100": OtherVersion,
		"Etag: \"a\"\nContent-Length: 50":  OtherVersion,
		"Etag: \"a\"\nContent-Length: 50\nContent-Encoding: gzip": SameVersion,
		"Content-Length: 100\nContent-Encoding: gzip":             LikenessUnknown,
	} {
		h := complete(Facts{}, "Content-Type: video/mp2t\n"+lines).Header
		if got := Compare(h, stored, 100); got != want {
			t.Errorf("%q: the likeness is %d, want %d", lines, got, want)
		}
		if h.Set("Content-Type", "text/html"); Compare(h, stored, 100) != LikenessUnknown {
			t.Errorf("%q: a page shows something of a segment", lines)
		}
	}
}
