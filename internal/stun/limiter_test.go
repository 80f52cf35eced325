package stun

import (
	"net/netip"
	"testing"
	"time"
)

var instant = time.Unix(1e9, 0)

func TestLoudSubscriberSilencesOnlyItself(t *testing.T) {
	l, allowed := newLimiter(), 0
	addr := netip.MustParseAddr("2001:db8::")
	for range 2 * totalBurst {
		if addr = addr.Next(); l.allow(addr, instant) {
			allowed++
		}
	}
	if allowed != sourceBurst {
		t.Errorf("one /64 got %d replies, want %d", allowed, sourceBurst)
	}
	if !l.allow(netip.MustParseAddr("2001:db8:0:1::1"), instant) {
		t.Error("the next /64 gets no reply")
	}
}

func TestManySourcesAreBoundInTotal(t *testing.T) {
	l, allowed := newLimiter(), 0
	addr := netip.MustParseAddr("198.18.0.0")
	for range 2 * totalBurst {
		if addr = addr.Next(); l.allow(addr, instant) {
			allowed++
		}
	}
	if allowed != totalBurst || l.sources.Len() > maxSources {
		t.Errorf("%d replies, %d sources remembered", allowed, l.sources.Len())
	}
}
