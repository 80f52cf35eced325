package manifest

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

const timelinePath = `/MPD/Period[@id='p/0']/AdaptationSet[@id="1"]/SegmentTemplate/SegmentTimeline`

func patchableMPD(steps string) string {
	return `<?xml version="1.0"?><MPD xmlns="urn:mpeg:dash:schema:mpd:2011" id="m" type="dynamic" availabilityStartTime="2030-01-01T00:00:00Z"
  publishTime="2030-01-01T00:00:04Z"><PatchLocation ttl="60">next.mpp?at=4&v=2</PatchLocation><BaseURL>a/</BaseURL>
  <Period id="p/0"><AdaptationSet id="0"/><AdaptationSet id="1"><Role schemeIdUri="urn:r" value="main"/>
  <SegmentTemplate media="$Time$.m4s"><SegmentTimeline>` + steps + `</SegmentTimeline></SegmentTemplate>
  <Representation id="v"/></AdaptationSet></Period></MPD>`
}

func patchOf(operations string) string {
	return `<Patch xmlns="urn:mpeg:dash:schema:mpd-patch:2020" mpdId="m" originalPublishTime="2030-01-01T01:00:04+01:00" publishTime="2030-01-01T00:00:06Z">` +
		strings.ReplaceAll(operations, "~", strings.ReplaceAll(timelinePath, `"`, "&quot;")) + `</Patch>`
}

const twoSteps = `<S t="0" d="2"/><S d="3"/>`

func patched(t rapid.TB, mpd, patch string) (*Manifest, error) {
	t.Helper()
	p, err := ParsePatch([]byte(patch), Limits{})
	if err != nil {
		return nil, err
	}
	base := parse(t, mpd).Patchable
	text, err := p.Apply(base)
	if err != nil {
		return nil, err
	}
	again, _ := p.Apply(base)
	want(t, "applied again", string(again), string(text))
	return Parse(text, testBase, Options{})
}

func segmentNames(m *Manifest) string {
	return strings.NewReplacer("segment ", "", ".m4s", "").Replace(strings.Join(listed(m, epoch), " "))
}

// In these, ~ stands for timelinePath.
var patchCases = map[string]struct{ operations, want string }{
	"append":               {`<add sel="~"><S d="1" r="1"/></add>`, "a/0 a/2 a/5 a/6"},
	"after":                {`<add sel="~/S[1]" pos="after"><S d="1"/></add>`, "a/0 a/2 a/3"},
	"before the last":      {`<add sel="~/S[last()]" pos="before"><S d="4"/></add>`, "a/0 a/2 a/6"},
	"remove and prepend":   {`<remove sel="~/S[1]" ws="after"/><add sel="~" pos="prepend"><S t="1" d="1"/></add>`, "a/1 a/2"},
	"replace by attribute": {`<replace sel="~/S[@d=3]"><S t="7" d="1"/></replace>`, "a/0 a/7"},
	"add an attribute":     {`<add sel="~/S[2]" type="@r">1</add>`, "a/0 a/2 a/5"},
	"replace an attribute": {`<replace sel="~/S[1]/@t"> 10 </replace>`, "a/10 a/12"},
	"remove an attribute":  {`<add sel="~/S[2]" type="@t">9</add><remove sel="~/S[2]/@t"/>`, "a/0 a/2"},
	"change what it added": {`<add sel="~"><S d="1"/></add><add sel="~/S[@d='1'][1]" type="@r">1</add>`, "a/0 a/2 a/5 a/6"},
	"replace text":         {`<replace sel="/MPD/BaseURL/text()"><![CDATA[b&c/]]></replace>`, "b&c/0 b&c/2"},
	"prefixes":             {`<p:remove sel="d:MPD/d:BaseURL[ 1 ]"/>`, "0 2"},
	"a period": {
		`<add sel="/MPD"><Period id="ad" start="PT5S"><AdaptationSet><Representation id="v"><BaseURL>ad.m4s</BaseURL></Representation></AdaptationSet></Period></add>`,
		"a/0 a/2 a/ad",
	},
	"what selects nothing": {`<remove sel="~/S[3]"/><remove sel="/MPD/comment()[1]"/><add sel="/MPD" type="namespace::x">u</add><note/>`, "a/0 a/2"},
}

func TestAPatchChangesWhatItsMPDLists(t *testing.T) {
	for name, c := range patchCases {
		m, err := patched(t, patchableMPD(twoSteps), patchOf(c.operations))
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		want(t, name, segmentNames(m), c.want)
	}
}

func TestAPatchFitsOneVersionOfOneMPD(t *testing.T) {
	mpd := parse(t, patchableMPD(twoSteps)).Patchable
	want(t, "locations", mpd.Locations, []string{folder + "next.mpp?at=4&v=2"})
	for change, fits := range map[[2]string]bool{{"", ""}: true, {`"m"`, `"n"`}: false, {"00:04+", "00:02+"}: false, {"00:06Z", "00:04Z"}: false} {
		p, err := ParsePatch([]byte(strings.Replace(patchOf(""), change[0], change[1], 1)), Limits{})
		want(t, fmt.Sprint(change), err == nil && p.Fits(mpd), fits)
	}
	want(t, "sniffed", []bool{Sniff([]byte(patchOf(""))), IsPatch([]byte(patchableMPD(""))), Sniff([]byte(`<Patch id="KB1"/>`))}, []bool{true, false, false})
}

func TestABadPatchIsRefusedWithItsCause(t *testing.T) {
	for patch, cause := range map[string]string{patchOf(""): "a well-formed MPD patch", patchOf(`<add sel="["/>`): "has the selector"} {
		if _, err := Parse([]byte(patch), testBase, Options{}); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("as a manifest: got %v, want %q", err, cause)
		}
	}
	for patch, cause := range map[string]string{
		patchableMPD(""): "want a <Patch>",
		strings.TrimSuffix(patchOf(""), "</Patch>"):                     "ends before </Patch>",
		strings.Replace(patchOf(""), "original", "x", 1):                "needs an originalPublishTime",
		patchOf(`<remove sel="//S"/>`):                                  "operation 1 has the selector",
		patchOf(`<remove sel="/MPD"/>`):                                 "does not leave one MPD",
		patchOf(`<add sel="~"><S/></add>`):                              "needs a duration",
		patchOf(strings.Repeat("<a>", 70)):                              "levels of XML",
		patchOf(strings.Repeat(`<remove sel="~/S[@d='9']/@r"/>`, 3000)): "takes too long",
	} {
		steps := twoSteps
		if len(patch) > 10_000 {
			steps = strings.Repeat(`<S d="1"/>`, 5000)
		}
		if _, err := patched(t, patchableMPD(steps), patch); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}

func TestAnyPatchListsWhatTheWholeMPDWould(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		durations := rapid.SliceOfN(rapid.IntRange(1, 9), 1, 6).Draw(rt, "durations")
		spell := func(durations ...int) (steps string) {
			for _, d := range durations {
				steps += fmt.Sprintf("<S d='%d'/>\n", d)
			}
			return steps
		}
		mpd, operations := patchableMPD(spell(durations...)), ""
		for range rapid.IntRange(0, 8).Draw(rt, "count") {
			at, d := rapid.IntRange(0, len(durations)-1).Draw(rt, "at"), rapid.IntRange(1, 9).Draw(rt, "d")
			sel := fmt.Sprintf(`sel="~/S[%d]`, at+1)
			if rapid.Bool().Draw(rt, "by value") {
				at, sel = slices.Index(durations, durations[at]), fmt.Sprintf(`sel="~/S[@d='%d']`, durations[at])
			}
			switch kind := rapid.SampledFrom([]string{"before", "after", "prepend", "append", "replace", "attribute", "remove"}).Draw(rt, "kind"); {
			case kind == "before" || kind == "after":
				operations += fmt.Sprintf(`<add %s" pos="%s">%s</add>`, sel, kind, spell(d, 1))
				durations = slices.Insert(durations, at+strings.Count(kind, "after"), d, 1)
			case kind == "prepend":
				operations, durations = operations+`<add sel="~" pos="prepend">`+spell(d)+`</add>`, slices.Insert(durations, 0, d)
			case kind == "append":
				operations, durations = operations+`<add sel="~">`+spell(d)+`</add>`, append(durations, d)
			case kind == "replace":
				operations, durations[at] = operations+fmt.Sprintf(`<replace %s">%s</replace>`, sel, spell(d)), d
			case kind == "attribute":
				operations, durations[at] = operations+fmt.Sprintf(`<replace %s/@d">%d</replace>`, sel, d), d
			case len(durations) > 1:
				operations, durations = operations+fmt.Sprintf(`<remove %s"/>`, sel), slices.Delete(durations, at, at+1)
			}
		}
		m, err := patched(rt, mpd, patchOf(operations))
		if err != nil {
			rt.Fatal(err)
		}
		now := epoch.Add(time.Hour)
		want(rt, "items", slices.Collect(m.Items(now)), slices.Collect(parse(rt, patchableMPD(spell(durations...))).Items(now)))
	})
}

// FuzzPatch holds any patch and any MPD to a named error, or a text that passes checkParse.
func FuzzPatch(f *testing.F) {
	for _, c := range patchCases {
		f.Add(patchableMPD(twoSteps), patchOf(c.operations))
	}
	f.Fuzz(func(t *testing.T, mpd, patch string) {
		limits := Limits{Bytes: 1 << 16, Segments: 200}
		m, _ := Parse([]byte(mpd), testBase, Options{Limits: limits})
		base := cmp.Or(cmp.Or(m, &Manifest{}).Patchable, parse(t, patchableMPD(twoSteps)).Patchable)
		var text []byte
		p, err := ParsePatch([]byte(patch), limits)
		if err == nil {
			text, err = p.Apply(base)
		}
		if err == nil {
			checkParse(t, string(text))
		} else if !slices.ContainsFunc([]error{ErrNotManifest, ErrMalformed, ErrTooLarge, ErrTooDeep}, func(kind error) bool { return errors.Is(err, kind) }) {
			t.Fatalf("an error of no known kind: %v", err)
		}
	})
}
