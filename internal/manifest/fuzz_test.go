package manifest

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"
)

func FuzzHLS(f *testing.F) {
	for _, c := range hlsCases {
		f.Add(c.text)
	}
	f.Add(playlist("#EXT-X-TARGETDURATION:4; #EXT-X-MEDIA-SEQUENCE:9; #EXT-X-SKIP:SKIPPED-SEGMENTS=3; #EXT-X-PROGRAM-DATE-TIME:2030-01-01T00:00:00Z; #EXTINF:4,; a"))
	f.Fuzz(checkParse)
}

func FuzzDASH(f *testing.F) {
	for _, c := range dashCases {
		f.Add(c.text)
		f.Add(strings.Replace(c.text, "<MPD ", `<MPD timeShiftBufferDepth="PT9S" `+dynamic+" ", 1))
	}
	f.Fuzz(checkParse)
}

// checkParse holds for any input: a named error, or a bounded list of sane items.
func checkParse(t *testing.T, text string) {
	const limit = 200
	m, err := Parse([]byte(text), testBase, Options{Now: epoch, Limits: Limits{Bytes: 1 << 16, Segments: limit}})
	if err != nil {
		kinds := []error{ErrNotManifest, ErrMalformed, ErrVariable, ErrTooLarge, ErrTooManySegments, ErrTooDeep}
		if !slices.ContainsFunc(kinds, func(kind error) bool { return errors.Is(err, kind) }) {
			t.Fatalf("an error of no known kind: %v", err)
		}
		return
	}
	if m.Live && m.TargetDuration <= 0 {
		t.Fatalf("live with a target of %v", m.TargetDuration)
	}
	segments := 0
	for item := range m.Items(epoch.Add(time.Hour)) {
		if item.Kind == KindSegment || item.Kind == KindPart {
			segments++
		}
		scheme, _ := cutScheme(item.URL)
		unescaped := strings.ContainsFunc(item.URL, func(r rune) bool { return r <= ' ' || r >= 0x7f })
		// Each live template may list one segment beyond its share.
		if segments > limit+len(m.Renditions) || scheme == "" || unescaped ||
			item.Range.Offset < 0 || item.Range.Length < -1 || item.Duration < 0 || item.Sequence < 0 {
			t.Fatalf("after %d segments: %+v", segments, item)
		}
	}
}

func FuzzIndex(f *testing.F) {
	f.Add(plainIndex, int64(100))
	f.Add(slices.Concat(box("sidx", 1<<24, 1, 1000, 0, 0, 0, 0, 1, nestedIndex|1256, 5000, 0), plainIndex), int64(0))
	f.Fuzz(func(t *testing.T, data []byte, offset int64) {
		subsegments, err := ParseIndex(data, offset)
		if err != nil && !errors.Is(err, ErrNoIndex) {
			t.Fatal(err)
		}
		for _, s := range subsegments {
			if s.Range.Offset <= offset || s.Range.Length <= 0 || s.Start < 0 || s.Duration < 0 {
				t.Fatalf("%+v", s)
			}
		}
	})
}

func FuzzResolve(f *testing.F) {
	for _, ref := range []string{"../a b.ts?x=é#f", "//U@Vidéo.example:443/./%2e%2E/a", `http:\\a\b`, "skd://k", "file:///a", "//\xff"} {
		f.Add(ref)
	}
	base := parseAddress(testBase.String())
	f.Fuzz(func(t *testing.T, ref string) {
		resolved := base.follow(ref)
		if strings.HasSuffix(resolved.origin, "//") || strings.HasSuffix(resolved.origin, ":") || strings.Count(resolved.origin, ":") > 2 {
			t.Skip("no browser accepts this host")
		}
		want(t, "resolved again", base.resolve(resolved.String()), resolved.String())
	})
}
