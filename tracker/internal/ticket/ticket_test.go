package ticket

import (
	"flag"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

const testSite = "video.test"

func anyText(t *rapid.T, label string) string {
	return string(rapid.SliceOfN(rapid.Byte(), 0, 200).Draw(t, label))
}

func anyGrant(t *rapid.T) Grant {
	return Grant{
		Site: anyText(t, "site"), Swarm: anyText(t, "swarm"), Edge: anyText(t, "edge"),
		Scope: anyText(t, "scope"), Single: rapid.Bool().Draw(t, "single"), Page: anyText(t, "page"),
	}
}

func TestTicketCarriesAnyGrantInHeaderSafeText(t *testing.T) {
	s := NewKeyring("edge", 1)
	rapid.Check(t, func(t *rapid.T) {
		g, expires := anyGrant(t), time.UnixMilli(rapid.Int64Range(0, 1<<50).Draw(t, "expires"))
		text := s.Sign(g, expires)
		if tk, ok := s.Verify(g.Site, text); !ok || tk.Grant != g || !tk.Expires.Equal(expires) {
			t.Fatalf("got %+v, %v", tk, ok)
		}
		if strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' || r == ',' }) {
			t.Fatalf("%q does not fit a header", text)
		}
		if text == s.Sign(g, expires) {
			t.Fatal("two viewers got one ticket")
		}
	})
}

func TestAlteredTicketIsVoid(t *testing.T) {
	s := NewKeyring("edge", 1)
	rapid.Check(t, func(t *rapid.T) {
		g := anyGrant(t)
		text := s.Sign(g, time.Unix(1e9, 0))
		raw, _ := ticketEncoding.DecodeString(text)
		at := rapid.IntRange(0, len(raw)-1).Draw(t, "at")
		raw[at] ^= rapid.ByteRange(1, 255).Draw(t, "flip")
		for _, altered := range []string{ticketEncoding.EncodeToString(raw), text[:at], text + "AAAA"} {
			if _, ok := s.Verify(g.Site, altered); ok {
				t.Fatalf("%q passes for %q", altered, text)
			}
		}
		if _, ok := s.Verify(g.Site+"x", text); ok {
			t.Fatal("passes on another site")
		}
	})
}

func FuzzTicket(f *testing.F) {
	f.Add(testSite, "")
	f.Add(testSite, NewKeyring("edge", 1).Sign(Grant{Site: testSite, Swarm: "a", Edge: "edge", Scope: "/a"}, time.Unix(1e9, 0)))
	s := NewKeyring("edge", 1)
	f.Fuzz(func(t *testing.T, site, text string) {
		if tk, ok := s.Verify(site, text); ok {
			t.Fatalf("accepted %+v, which it never signed", tk)
		}
	})
}

func TestMeetingsOutlastTheirTicketAndAreThenForgotten(t *testing.T) {
	ms := NewMeetings(1, 1, time.Minute)
	start := time.Unix(1e9, 0)
	ms.Allows(&Ticket{}, start)
	tk := &Ticket{Serial: 1, Expires: start.Add(119 * time.Second)}
	if !ms.Allows(tk, start.Add(59*time.Second)) {
		t.Fatal("a new ticket meets nobody")
	}
	ms.Count(tk)
	for seconds := range 200 {
		if ms.Allows(tk, start.Add(time.Duration(59+seconds)*time.Second)) {
			t.Fatalf("a spent ticket meets another peer after %d s", seconds)
		}
	}
	if n := len(ms.current) + len(ms.previous); n != 0 {
		t.Errorf("%d counts are left", n)
	}
}

func TestFullTableOfMeetingsAllowsNoNewTicket(t *testing.T) {
	ms := NewMeetings(2, 1, time.Minute)
	now := time.Unix(1e9, 0)
	for serial := range uint64(1000) {
		if tk := (&Ticket{Serial: serial, Expires: now.Add(time.Minute)}); ms.Allows(tk, now) {
			ms.Count(tk)
		}
	}
	if len(ms.current) != ms.capacity {
		t.Errorf("%d counts, want %d", len(ms.current), ms.capacity)
	}
}

func TestMain(m *testing.M) {
	flag.Set("rapid.seed", "1") // the command line may still choose another
	m.Run()
}
