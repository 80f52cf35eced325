package wire

import (
	"net/url"
	"path"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestAnExchangeKeepsItsSegmentsFolderExtensionAndQuery(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		address := rapid.StringMatching(`(/([a-c~.-]|%20|%2F|%C3%A9){1,6}){1,3}(\.ts|\.m4s)?(\?[a-c=&]{1,6})?`).Draw(t, "address")
		segment, err := url.ParseRequestURI(address)
		if err != nil {
			t.Fatal(err)
		}
		x := Exchange{
			Segment: segment, Range: rapid.SampledFrom([]string{"", "0-", "10-19"}).Draw(t, "range"),
			Stored: rapid.StringMatching(`[\w-]{0,40}`).Draw(t, "stored"),
		}
		sent, err := url.ParseRequestURI(x.URL().RequestURI())
		if err != nil || sent.String() == x.URL().String() {
			t.Fatalf("%s is no new URL: %v", sent, err)
		}
		got, ok := ParseExchange(sent)
		if !ok || got.Segment.RequestURI() != address || got.Range != x.Range || got.Stored != x.Stored {
			t.Fatalf("%s is read as %+v, %t", sent, got, ok)
		}
	})
}

var notExchanges = []string{
	"/v/seg1.ts", "/v/.peeredge-a~~", "/v/seg1.ts.peeredge-a~~", "/v/seg1.ts.peeredge-a~~.jpg", "/v/seg1.ts.peeredge-a~~/x.ts",
	"/v/seg1%2Ets.peeredge-a~~", "/v/seg1.%74s.peeredge-a~~", "/v/seg1.ts.peeredge-~~.ts", "/v/seg1.ts.peeredge-a~1-2,4-5~.ts",
}

func TestAURLThatLeavesItsSegmentsFolderOrExtensionIsNoExchange(t *testing.T) {
	for _, address := range notExchanges {
		u, _ := url.ParseRequestURI(address)
		if x, ok := ParseExchange(u); ok {
			t.Errorf("%s is read as %+v", address, x)
		}
	}
}

func FuzzExchange(f *testing.F) {
	for _, address := range append(notExchanges, "/v/seg1.ts.peeredge-a~0-9~AAAB.ts?a=b") {
		f.Add(address)
	}
	f.Fuzz(func(t *testing.T, address string) {
		u, err := url.ParseRequestURI(address)
		if err != nil {
			return
		}
		if x, ok := ParseExchange(u); ok {
			rest, starts := strings.CutPrefix(u.Path, x.Segment.Path)
			if !starts || strings.Contains(rest, "/") || x.Segment.RawQuery != u.RawQuery {
				t.Errorf("%s names %s, outside %s", u, x.Segment, path.Dir(u.Path))
			}
		}
	})
}
