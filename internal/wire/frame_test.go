package wire

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"os"
	"reflect"
	"testing"

	"pgregory.net/rapid"
)

type frameVectors struct {
	Frames, Ignored []struct {
		Name, Hex string
		Frame     Frame
	}
}

func readFrameVectors(t testing.TB) (v frameVectors) {
	text, err := os.ReadFile("testdata/frames.json")
	if err == nil {
		err = json.Unmarshal(text, &v)
	}
	if err != nil || len(v.Frames) == 0 || len(v.Ignored) == 0 {
		t.Fatalf("no vectors: %v", err)
	}
	return v
}

func TestFramesMatchTheSharedVectors(t *testing.T) {
	vectors := readFrameVectors(t)
	for _, v := range vectors.Frames {
		b, _ := hex.DecodeString(v.Hex)
		if got, ok := DecodeFrame(b); !ok || !reflect.DeepEqual(got, v.Frame) {
			t.Errorf("%s: decoded %+v, %v; want %+v", v.Name, got, ok, v.Frame)
		}
		if got := AppendFrame(nil, v.Frame); !bytes.Equal(got, b) {
			t.Errorf("%s: encoded %q, want %q", v.Name, got, b)
		}
	}
	for _, v := range vectors.Ignored {
		b, _ := hex.DecodeString(v.Hex)
		if got, ok := DecodeFrame(b); ok {
			t.Errorf("%s: decoded %+v, want it skipped", v.Name, got)
		}
	}
}

func TestAFrameMayGainFieldsButNotOutgrowTheLimit(t *testing.T) {
	got, ok := DecodeFrame([]byte("\x00" + `{"swarm":{},"transfer":7,"type":"got"}`))
	if !ok || !reflect.DeepEqual(got, Frame{Type: FrameGot, Transfer: 7}) {
		t.Errorf("with an unknown field: %+v, %v", got, ok)
	}
	for size, want := range map[int]bool{MaxPayloadBytes: true, MaxPayloadBytes + 1: false} {
		if _, ok := DecodeFrame(AppendFrame(nil, Frame{Type: FrameData, Payload: make([]byte, size)})); ok != want {
			t.Errorf("a payload of %d bytes: accepted is %v", size, ok)
		}
	}
}

func TestAnyFrameSurvivesTheWire(t *testing.T) {
	types := []FrameType{FrameHave, FrameLost, FrameGet, FrameGot, FrameCancel, FrameDecline, FramePing, FramePong, FrameData}
	name := rapid.StringN(0, maxNameLength/2, -1)
	rapid.Check(t, func(t *rapid.T) {
		f := Frame{Type: rapid.SampledFrom(types).Draw(t, "type")}
		if f.Type == FrameData {
			f.Transfer, f.Payload = rapid.Uint32().Draw(t, "transfer"), rapid.SliceOfN(rapid.Byte(), 1, 99).Draw(t, "payload")
		}
		for _, field := range f.fields() {
			switch to := field.value.(type) {
			case *uint32:
				*to = rapid.Uint32().Draw(t, field.name)
			case *string:
				*to = name.Draw(t, field.name)
			case *[]string:
				*to = append([]string{}, rapid.SliceOfN(name, 0, 20).Draw(t, field.name)...)
			}
		}
		if got, ok := DecodeFrame(AppendFrame(nil, f)); !ok || !reflect.DeepEqual(got, f) {
			t.Fatalf("sent %+v, got %+v, %v", f, got, ok)
		}
	})
}

func FuzzDecodeFrame(f *testing.F) {
	vectors := readFrameVectors(f)
	for _, v := range append(vectors.Frames, vectors.Ignored...) {
		b, _ := hex.DecodeString(v.Hex)
		f.Add(b)
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		frame, ok := DecodeFrame(b)
		// Escapes can make the frame's usual form longer than the one that came.
		if encoded := AppendFrame(nil, frame); ok && len(encoded) <= MaxFrameBytes {
			if again, ok := DecodeFrame(encoded); !ok || !reflect.DeepEqual(again, frame) {
				t.Fatalf("%q gave %+v, and then %+v, %v", b, frame, again, ok)
			}
		}
	})
}
