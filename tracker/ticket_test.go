package tracker

import (
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func anyText(t *rapid.T, label string) string {
	return string(rapid.SliceOfN(rapid.Byte(), 0, 200).Draw(t, label))
}

func anyGrant(t *rapid.T) Grant {
	return Grant{
		Site: anyText(t, "site"), Swarm: anyText(t, "swarm"), Edge: anyText(t, "edge"),
		Scope: anyText(t, "scope"), Single: rapid.Bool().Draw(t, "single"),
	}
}

func TestTicketCarriesAnyGrantInHeaderSafeText(t *testing.T) {
	s := newKeyring(edgeA)
	rapid.Check(t, func(t *rapid.T) {
		g, expires := anyGrant(t), time.UnixMilli(rapid.Int64Range(0, 1<<50).Draw(t, "expires"))
		text := s.current.Load().sign(g, expires)
		if tk, ok := s.verify(g.Site, text); !ok || tk.Grant != g || !tk.expires.Equal(expires) {
			t.Fatalf("got %+v, %v", tk, ok)
		}
		if strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' || r == ',' }) {
			t.Fatalf("%q does not fit a header", text)
		}
		if text == s.current.Load().sign(g, expires) {
			t.Fatal("two viewers got one ticket")
		}
	})
}

func TestAlteredTicketIsVoid(t *testing.T) {
	s := newKeyring(edgeA)
	rapid.Check(t, func(t *rapid.T) {
		g := anyGrant(t)
		text := s.current.Load().sign(g, time.Unix(1e9, 0))
		raw, _ := ticketEncoding.DecodeString(text)
		at := rapid.IntRange(0, len(raw)-1).Draw(t, "at")
		raw[at] ^= rapid.ByteRange(1, 255).Draw(t, "flip")
		for _, altered := range []string{ticketEncoding.EncodeToString(raw), text[:at], text + "AAAA"} {
			if _, ok := s.verify(g.Site, altered); ok {
				t.Fatalf("%q passes for %q", altered, text)
			}
		}
		if _, ok := s.verify(g.Site+"x", text); ok {
			t.Fatal("passes on another site")
		}
	})
}

func FuzzTicket(f *testing.F) {
	f.Add(testSite, "")
	f.Add(testSite, newKeyring(edgeA).current.Load().sign(folder("a"), time.Unix(1e9, 0)))
	s := newKeyring(edgeA)
	f.Fuzz(func(t *testing.T, site, text string) {
		if tk, ok := s.verify(site, text); ok {
			t.Fatalf("accepted %+v, which it never signed", tk)
		}
	})
}

func TestMeetingsOutlastTheirTicketAndAreThenForgotten(t *testing.T) {
	ms := newMeetings(Limits{PeersPerTicket: 1, Connections: 1, TicketLifetime: time.Minute})
	start := time.Unix(1e9, 0)
	ms.allows(&ticket{}, start)
	tk := &ticket{serial: 1, expires: start.Add(119 * time.Second)}
	if !ms.allows(tk, start.Add(59*time.Second)) {
		t.Fatal("a new ticket meets nobody")
	}
	ms.count(tk)
	for seconds := range 200 {
		if ms.allows(tk, start.Add(time.Duration(59+seconds)*time.Second)) {
			t.Fatalf("a spent ticket meets another peer after %d s", seconds)
		}
	}
	if n := len(ms.current) + len(ms.previous); n != 0 {
		t.Errorf("%d counts are left", n)
	}
}

func TestFullTableOfMeetingsAllowsNoNewTicket(t *testing.T) {
	ms := newMeetings(Limits{PeersPerTicket: 2, Connections: 1, TicketLifetime: time.Minute})
	now := time.Unix(1e9, 0)
	for serial := range uint64(1000) {
		if tk := (&ticket{serial: serial, expires: now.Add(time.Minute)}); ms.allows(tk, now) {
			ms.count(tk)
		}
	}
	if len(ms.current) != ms.capacity {
		t.Errorf("%d counts, want %d", len(ms.current), ms.capacity)
	}
}

func BenchmarkTicket(b *testing.B) {
	tracker, _ := New(Config{})
	defer tracker.Close()
	g := folder("720p")
	b.ReportAllocs()
	for b.Loop() {
		tracker.Ticket(g)
	}
}
