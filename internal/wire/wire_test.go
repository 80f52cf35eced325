package wire

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"flag"
	"os"
	"reflect"
	"slices"
	"testing"
	"unicode/utf8"

	"pgregory.net/rapid"
)

func TestMain(m *testing.M) {
	flag.Set("rapid.seed", "1") // the command line may still choose another
	m.Run()
}

type vector struct {
	Name    string
	Message json.RawMessage
	Text    string
}

type vectorFile struct {
	FromViewer, FromTracker, Ignored, MalformedFromViewer []vector

	Segments []struct {
		Size    int64
		Digests []byte
		Segment string
	}
}

func readVectors(t testing.TB) (vectors vectorFile) {
	text, err := os.ReadFile("testdata/vectors.json")
	if err == nil {
		err = json.Unmarshal(text, &vectors)
	}
	if err != nil {
		t.Fatal(err)
	}
	return vectors
}

func sameJSON(a, b []byte) bool {
	var x, y any
	return json.Unmarshal(a, &x) == nil && json.Unmarshal(b, &y) == nil && reflect.DeepEqual(x, y)
}

func TestVectorsCoverEveryTypeAndSurviveARoundTrip(t *testing.T) {
	vectors := readVectors(t)
	for _, side := range []struct {
		vectors []vector
		decode  func([]byte) (Message, error)
		types   int
	}{
		{vectors.FromViewer, DecodeFromViewer, len(viewerTypes)},
		{vectors.FromTracker, DecodeFromTracker, len(trackerTypes)},
	} {
		covered := map[string]bool{}
		for _, v := range side.vectors {
			withLaterField := append([]byte(`{"later":[{}],`), v.Message[1:]...)
			for _, text := range [][]byte{v.Message, withLaterField} {
				m, err := side.decode(text)
				if err != nil {
					t.Fatalf("%s: %v", v.Name, err)
				}
				if got, err := Encode(m); err != nil || !sameJSON(got, v.Message) {
					t.Errorf("%s: got %s, %v", v.Name, got, err)
				}
				covered[m.Type()] = true
			}
		}
		if len(covered) != side.types {
			t.Errorf("vectors cover %v, of %d types", covered, side.types)
		}
	}
}

func TestUnknownTypesAreSkipped(t *testing.T) {
	for _, v := range readVectors(t).Ignored {
		for _, decode := range []func([]byte) (Message, error){DecodeFromViewer, DecodeFromTracker} {
			if _, err := decode([]byte(v.Text)); !errors.Is(err, ErrUnknownType) {
				t.Errorf("%s: %v", v.Name, err)
			}
		}
	}
	if _, err := DecodeFromViewer([]byte(`{"type":"paired","peer":"p","swarm":"s"}`)); !errors.Is(err, ErrUnknownType) {
		t.Errorf("a viewer speaks as the tracker: %v", err)
	}
}

func TestMalformedMessagesAreRejected(t *testing.T) {
	notUTF8 := vector{Name: "not UTF-8", Text: "{\"type\":\"signal\",\"to\":\"p\",\"data\":\"\xff\"}"}
	for _, v := range append(readVectors(t).MalformedFromViewer, notUTF8) {
		if _, err := DecodeFromViewer([]byte(v.Text)); err == nil || errors.Is(err, ErrUnknownType) {
			t.Errorf("%s: %v", v.Name, err)
		}
	}
}

func TestSegmentIDsMatchTheVectors(t *testing.T) {
	for _, v := range readVectors(t).Segments {
		body := make([]byte, v.Size)
		for i := range body {
			body[i] = byte(i % 251)
		}
		var digests []byte
		for block := range slices.Chunk(body, BlockBytes) {
			sum := sha256.Sum256(block)
			digests = append(digests, sum[:]...)
		}
		if id := SegmentID(v.Size, digests); !bytes.Equal(digests, v.Digests) || id != v.Segment {
			t.Errorf("%d bytes: id %s, digests %x", v.Size, id, digests)
		}
	}
}

func TestAnyValidRequestSurvivesARoundTrip(t *testing.T) {
	text, id, count := rapid.StringN(1, 50, -1), rapid.Uint32Min(1), rapid.Int64Range(0, maxInteger)
	flag := rapid.Bool()
	rapid.Check(t, func(t *rapid.T) {
		for _, m := range []Message{
			&Join{ID: id.Draw(t, "id"), Ticket: text.Draw(t, "ticket")},
			&Lookup{ID: id.Draw(t, "id"), URL: text.Draw(t, "url"), Offset: count.Draw(t, "offset"), Length: count.Draw(t, "length")},
			&Served{Swarm: text.Draw(t, "swarm"), Segment: text.Draw(t, "segment"), Bytes: count.Draw(t, "bytes")},
			&Join{ID: 1, Passive: flag.Draw(t, "passive")},
			&Lookup{ID: 1, URL: "/", Want: flag.Draw(t, "want"), Urgent: flag.Draw(t, "urgent"), Guessable: flag.Draw(t, "guessable"), Ahead: rapid.IntMin(0).Draw(t, "ahead")},
			&Unpair{Peer: text.Draw(t, "peer"), Reason: Reason(text.Draw(t, "reason"))},
			&Linked{Peer: text.Draw(t, "peer"), RTTMs: count.Draw(t, "rtt"), TURN: flag.Draw(t, "turn")},
			&Status{Uplink: count.Draw(t, "uplink"), ReceiveOnly: flag.Draw(t, "receiveOnly")},
			&Appraise{ID: id.Draw(t, "id"), Swarm: text.Draw(t, "swarm"), Segments: rapid.SliceOfN(text, 1, MaxAppraised).Draw(t, "segments")},
		} {
			encoded, _ := Encode(m)
			if got, err := DecodeFromViewer(encoded); err != nil || !reflect.DeepEqual(got, m) {
				t.Fatalf("%s: got %+v, %v", encoded, got, err)
			}
		}
	})
}

func FuzzDecodeFromViewer(f *testing.F) {
	vectors := readVectors(f)
	for _, v := range slices.Concat(vectors.FromViewer, vectors.Ignored, vectors.MalformedFromViewer) {
		f.Add([]byte(string(v.Message) + v.Text))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		m, err := DecodeFromViewer(text)
		if err != nil {
			return
		}
		encoded, err := Encode(m)
		if err != nil || !utf8.Valid(encoded) {
			t.Fatalf("accepted, and encodes as %q, %v", encoded, err)
		}
		again, err := DecodeFromViewer(encoded)
		if err != nil {
			t.Fatalf("%s: %v", encoded, err)
		}
		if twice, _ := Encode(again); !bytes.Equal(twice, encoded) {
			t.Fatalf("%s becomes %s", encoded, twice)
		}
		if signal, ok := m.(*Signal); ok && len(again.(*Signal).Data) > len(signal.Data) {
			t.Fatalf("relaying makes %s longer", signal.Data)
		}
	})
}

func FuzzDecodeFromTracker(f *testing.F) {
	for _, v := range readVectors(f).FromTracker {
		f.Add([]byte(v.Message))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		if m, err := DecodeFromTracker(text); err == nil {
			if encoded, err := Encode(m); err != nil || !json.Valid(encoded) {
				t.Fatalf("accepted, and encodes as %q, %v", encoded, err)
			}
		}
	})
}
