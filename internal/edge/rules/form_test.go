package rules

import (
	"cmp"
	"testing"

	"github.com/peeredge/peeredge/internal/httpcache"
)

func TestFormOfAStoredReply(t *testing.T) {
	const (
		mebibyte = 1 << 20
		large    = "Content-Length: 20971520"
		tagged   = "\nEtag: \"1\""
		part     = "Content-Range: bytes 100-199/1000" + tagged
		growing  = "Content-Range: bytes 100-199/*" + tagged
	)
	whole := func(size int64) Form { return Form{Part: httpcache.WholeSpan(size)} }
	refused := func(why Refusal) Form { return Form{Refusal: why} }
	exact := func(last int64) Shape {
		return Shape{Status: 206, Exact: true, Wanted: httpcache.ByteRange{First: 100, Last: last}}
	}
	sliced := Form{Sliced: true, Part: httpcache.WholeSpan(20 * mebibyte)}
	for name, c := range map[string]struct {
		Shape
		header string
		want   Form
	}{
		"a segment":                    {Shape{}, large, whole(20 * mebibyte)},
		"without a length":             {Shape{}, "", whole(-1)},
		"not yet written":              {Shape{}, "Content-Length: 0", refused(RefuseBroken)},
		"an empty error":               {Shape{Status: 404}, "Content-Length: 0", whole(0)},
		"a 200 that may be a range":    {Shape{MayBePart: true}, "Content-Length: 9", refused(RefuseRange)},
		"a large unlisted file":        {Shape{InSlices: true}, large, sliced},
		"past the operator's limit":    {Shape{SegmentBytes: mebibyte}, large, sliced},
		"too large for the store":      {Shape{Fits: func(int64) bool { return false }}, large, sliced},
		"a large manifest":             {Shape{Class: ClassManifest, SegmentBytes: 1}, large, whole(20 * mebibyte)},
		"large, for one viewer":        {Shape{InSlices: true, Passthrough: true}, large, refused(RefuseTooLarge)},
		"a large error":                {Shape{InSlices: true, Status: 404}, large, refused(RefuseTooLarge)},
		"large and coded":              {Shape{InSlices: true}, large + "\nContent-Encoding: br", refused(RefuseTooLarge)},
		"large and labelled as plain":  {Shape{InSlices: true}, large + "\nContent-Encoding: identity", sliced},
		"a part of a file":             {Shape{Status: 206}, part, Form{Sliced: true, Part: httpcache.Span{Start: 100, End: 200, Size: 1000}}},
		"a part for one viewer":        {Shape{Status: 206, Passthrough: true}, part, refused(RefuseRange)},
		"a part without a validator":   {Shape{Status: 206}, "Content-Range: bytes 100-199/1000", refused(RefuseUnversioned)},
		"a part of a growing file":     {Shape{Status: 206}, growing, refused(RefuseUnversioned)},
		"a part that is not placed":    {Shape{Status: 206}, "", refused(RefuseRange)},
		"a range by itself":            {exact(199), part, Form{Part: httpcache.Span{Start: 100, End: 200, Size: 1000}}},
		"a coded range":                {exact(199), part + "\nContent-Encoding: gzip", refused(RefuseRange)},
		"a range with another length":  {exact(199), growing + "\nContent-Length: 99", refused(RefuseRange)},
		"a range of a growing file":    {exact(199), growing, Form{Part: httpcache.Span{Start: 100, End: 200, Size: -1}}},
		"one that is not all written":  {exact(200), growing, refused(RefuseRange)},
		"one that runs to the end":     {exact(-1), growing, refused(RefuseRange)},
		"one that is sent as it grows": {exact(1 << 53), "Content-Range: bytes 100-9007199254740992/*", refused(RefuseRange)},
	} {
		s := c.Shape
		s.Header, s.Class = complete(Facts{}, c.header).Header, cmp.Or(s.Class, ClassSegment)
		s.Status, s.SegmentBytes = cmp.Or(s.Status, 200), cmp.Or(s.SegmentBytes, 64*mebibyte)
		if s.Fits == nil {
			s.Fits = func(int64) bool { return true }
		}
		if got := s.Form(); got != c.want {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}
