package sim

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"
)

const cleanCSV = wantedHeader + `
0,ann,café,0,1500000,2.5
1.125,bob,café,0,1500000,2.5
2.5,ann,café,1,188000,2.5
1234.5,bob,news,1000,900,2
`

func inUTF16(order unicode.Endianness, mark unicode.BOMPolicy, text string) string {
	encoded, _ := unicode.UTF16(order, mark).NewEncoder().String(text)
	return encoded
}

func zipped(text string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	w.Write([]byte(text))
	w.Close()
	return b.String()
}

func cleanWith(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(cleanCSV) }

var savedForms = map[string]string{
	"byte-order mark":   "\ufeff" + cleanCSV,
	"Windows":           cleanWith("\n", "\r\n", "é", "\xe9"),
	"old Mac":           cleanWith("\n", "\r"),
	"Unicode text":      inUTF16(unicode.LittleEndian, unicode.UseBOM, cleanWith(",", "\t")),
	"unmarked UTF-16":   inUTF16(unicode.BigEndian, unicode.IgnoreBOM, cleanCSV),
	"German":            "sep=;\n" + cleanWith(",", ";", ".", ",", "1500000", "1.500.000", "188000", "188.000"),
	"French":            cleanWith(",", ";", ".", ",", "1500000", "1\u202f500\u202f000"),
	"grouped":           cleanWith("1234.5", `"1,234.50"`, "188000", `"188,000"`, "1500000", "1.5E+06", "1000", "1000.0"),
	"quoted decimals":   cleanWith("1.125", `"1,125"`, "2.5", `"2,5"`, "1234.5", `"1234,5"`),
	"title, empty rows": "Requests, May\n,,,\n" + cleanWith("\n", ",,\n,,,,,,,\n\n"),
	"typed by hand":     cleanWith("time_s", "Time (s)", "viewer", "Viewer ", ",", ", "),
	"gzip":              zipped(cleanCSV),
	"other order": `note,duration_s,bytes,index,stream,viewer,time_s
"two
lines",2.5,1500000,0,café,ann,0
,2.5,188000,1,café,ann,2.5
,2.5,1500000,0,café,bob,1.125
,2,900,1000,news,bob,1234.5`,
}

func TestATraceIsReadAsWritten(t *testing.T) {
	trace := mustRead(t, cleanCSV)
	wantSecond := Segment{Index: 1, Bytes: 188000, Start: 2500 * time.Millisecond, Duration: 2500 * time.Millisecond}
	wantThird := Request{At: 2500 * time.Millisecond, Bytes: 188000, Segment: 1, gap: 2500 * time.Millisecond}
	if len(trace.Segments) != 3 || trace.Segments[1] != wantSecond || trace.Requests[2] != wantThird || !trace.Requests[1].first {
		t.Errorf("%+v", trace)
	}
}

func TestASpreadsheetsCSVReadsLikeACleanOne(t *testing.T) {
	for name, text := range savedForms {
		t.Run(name, func(t *testing.T) {
			if got := mustRead(t, text); !reflect.DeepEqual(got, mustRead(t, cleanCSV)) {
				t.Errorf("%+v", got)
			}
		})
	}
}

func TestABadRowIsNamedByItsLine(t *testing.T) {
	for text, want := range map[string]string{
		cleanWith("188000", "lots"):                    `line 4: bytes "lots"`,
		"title\r\n\r\n" + cleanWith("188000", "-1"):    `line 6: bytes "-1"`,
		cleanWith("1.125", "NaN"):                      `line 3: time_s "NaN"`,
		cleanWith("1.125", "1,125"):                    "line 3: 7 fields",
		cleanWith("1234.5", `"1234,5"`):                `line 5: time_s "1234,5"`,
		cleanWith(",900,2", ""):                        `line 5: bytes ""`,
		cleanWith("1000", "1.5"):                       `line 5: index "1.5"`,
		cleanWith("900,2", "900,0"):                    `line 5: duration_s "0"`,
		cleanWith("news", ""):                          `line 5: stream ""`,
		cleanWith("bytes", "size"):                     "line 1: the header lacks bytes",
		cleanWith("1234.5", "1e11"):                    "are the times in seconds?",
		wantedHeader + ",live\n0,a,s,0,100,2,perhaps":  `line 2: live "perhaps"`,
		strings.Replace(cleanCSV, wantedHeader, "", 1): "no header",
		wantedHeader:                                   "no requests",
		"PK\x03\x04":                                   "save it as CSV",
	} {
		if _, err := ReadCSV(strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestAnyNumbersSurviveEitherDecimalMark(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := wantedHeader
		for range rapid.IntRange(1, 5).Draw(t, "rows") {
			text += fmt.Sprintf("\n%.*f,a,s,%d,%d,2", rapid.IntRange(0, 4).Draw(t, "digits"), rapid.Float64Range(0, 5000).Draw(t, "time"),
				rapid.IntRange(0, 5000).Draw(t, "index"), rapid.IntRange(0, 1<<30).Draw(t, "bytes"))
		}
		for _, form := range []*strings.Replacer{strings.NewReplacer(",", ";", ".", ","), strings.NewReplacer(",", ";")} {
			if !reflect.DeepEqual(mustRead(t, form.Replace(text)), mustRead(t, text)) {
				t.Fatal(form.Replace(text))
			}
		}
	})
}

func logged(ts any, viewer, uri, byteRange string, status int) string {
	return fmt.Sprintf(`{"level":"info","ts":%v,"logger":"http.log.access","request":{"client_ip":%q,"method":"GET","host":"video.test","uri":%q,`+
		`"headers":{"Range":[%q]}},"duration":0.25,"size":1000,"status":%d}`+"\n", ts, viewer, uri, byteRange, status)
}

func TestALogGivesStreamsPlacesAndDurations(t *testing.T) {
	forms := map[string]func(viewer string, second, index int) string{
		"numbers": func(v string, s, i int) string {
			return logged(1.7e9+float64(s), v, fmt.Sprintf("/720p/seg-v1-%03d.m4s?token=%s", i, v), "", 200)
		},
		"times": func(v string, s, i int) string {
			return logged(1_700_000_000_000+1000*s, v, fmt.Sprintf("/720p/%d.MP4", 540_000*i), "bytes=0-", 206)
		},
		"ranges": func(v string, s, i int) string {
			return logged(time.Unix(int64(1.7e9+s), 0).UTC().Format(`"`+time.RFC3339+`"`), v, "/film1.mp4", fmt.Sprintf("bytes=%d-%d", 1000*i, 1000*i+999), 206)
		},
	}
	for name, line := range forms {
		text := `{"level":"info","msg":"serving"}` + "\n" + logged(1, "a", "/720p/a.m3u8", "", 200) + logged(1, "a", "/9.ts", "", 404) + "{\"cut\n"
		for index := range 5 {
			text += line("a", 6*index, index) + line("b", 100+6*index, index)
		}
		trace, err := ReadAccessLog(strings.NewReader(zipped(text)))
		if err != nil {
			t.Fatal(name, err)
		}
		want := Segment{Index: 4, Bytes: 1000, Start: 24 * time.Second, Duration: 6 * time.Second}
		if len(trace.Requests) != 10 || len(trace.Segments) != 5 || trace.Segments[4] != want || !strings.Contains(trace.Note, "segments: 3. Lines that are not JSON entries: 1, from line 4") {
			t.Errorf("%s: %+v", name, trace)
		}
	}
}

func TestALogThatCannotBeUsedSaysWhy(t *testing.T) {
	for text, want := range map[string]string{cleanCSV: "format json", "\n" + logged(`"noon"`, "a", "/1.ts", "", 200): `line 2: ts "noon"`} {
		if _, err := ReadAccessLog(strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

// expectRunnable checks that whatever was read can be simulated.
func expectRunnable(t *testing.T, trace *Trace, err error) {
	if err != nil {
		return
	}
	for _, name := range Policies {
		r := mustRun(t, trace, Edge{Policy: name, CacheBytes: trace.CatalogueBytes / 2, Prefetch: true})
		if !(r.ByteHitRatio <= 1 && r.LateByteRatio >= 0 && r.LateByteRatio <= 1 && r.WastedBytes >= 0) {
			t.Errorf("%+v", r)
		}
	}
}

func FuzzReadCSV(f *testing.F) {
	for _, text := range savedForms {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		trace, err := ReadCSV(strings.NewReader(text))
		expectRunnable(t, trace, err)
	})
}

func FuzzReadAccessLog(f *testing.F) {
	f.Add(logged(1, "a", "/1.ts", "", 200) + logged(3.5, "a", "/2.ts", "", 200) + logged(`"2026/01/02 03:04:05"`, "b", "/a.mp4", "bytes=5-9", 206))
	f.Fuzz(func(t *testing.T, text string) {
		trace, err := ReadAccessLog(strings.NewReader(text))
		expectRunnable(t, trace, err)
	})
}
