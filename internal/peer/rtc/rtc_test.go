package rtc

import (
	"bytes"
	"encoding/json"
	"errors"
	"net/netip"
	"testing"

	"go.uber.org/goleak"

	"github.com/peeredge/peeredge/internal/peer"
	"github.com/peeredge/peeredge/internal/wire"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// end is one side of a link, as channels.
type end struct {
	link                    peer.Link
	signals, received       chan []byte
	opened, drained, broken chan struct{}
}

func (e *end) Signalled(data json.RawMessage) { e.signals <- data }
func (e *end) Opened(bool)                    { close(e.opened) }
func (e *end) Received(frame []byte)          { e.received <- frame }
func (e *end) Broken()                        { close(e.broken) }

func (e *end) Drained() {
	select {
	case e.drained <- struct{}{}:
	default:
	}
}

func newEnd(t *testing.T, offer bool) *end {
	n, err := New(Options{Bind: netip.MustParseAddr("127.0.0.1")})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(n.Close)
	e := &end{
		signals: make(chan []byte, maxSignals), received: make(chan []byte, 100),
		opened: make(chan struct{}), drained: make(chan struct{}, 1), broken: make(chan struct{}),
	}
	e.link = n.Link(nil, offer, e)
	return e
}

func TestALinkCarriesFramesInOrderAndReportsItsEnd(t *testing.T) {
	a, b := newEnd(t, true), newEnd(t, false)
	// The candidate overtakes the offer, as it may between edges.
	offer := <-a.signals
	b.link.Signal(<-a.signals)
	b.link.Signal(offer)
	for open := false; !open; {
		select {
		case data := <-b.signals:
			a.link.Signal(data)
		case <-a.opened:
			open = true
		case <-a.broken:
			t.Fatal("the link broke")
		}
	}
	const frames = 80 // more than may be queued at once
	frame := func(i int) []byte { return bytes.Repeat([]byte{byte(i)}, wire.MaxFrameBytes) }
	for i := range frames {
		for a.link.Full() {
			<-a.drained
		}
		a.link.Send(frame(i))
	}
	for i := range frames {
		if !bytes.Equal(<-b.received, frame(i)) {
			t.Fatalf("frame %d is another", i)
		}
	}
	a.link.Close()
	<-b.broken
}

func TestABadDescriptionBreaksTheLink(t *testing.T) {
	offer := <-newEnd(t, true).signals
	for _, data := range [][]byte{
		bytes.Replace(offer, []byte(`"version":1`), []byte(`"version":0`), 1),
		bytes.Replace(offer, []byte(`"offer"`), []byte(`"answer"`), 1),
		[]byte(`{"version":1,"description":{"type":"offer","sdp":"nonsense"}}`),
	} {
		e := newEnd(t, false)
		e.link.Signal([]byte(`"skipped"`))
		e.link.Signal(data)
		select {
		case <-e.broken:
		case <-e.signals:
			t.Errorf("%.60s was answered", data)
		}
	}
}

func TestOnlyABrowsersNameIsLookedUp(t *testing.T) {
	const name = "1f4712db-ea17-4bcf-a596-105139dfd8bf.local"
	candidate := "candidate:1 1 udp 2113937151 " + name + " 50000 typ host"
	if got, hidden := hiddenName(candidate); got != name || !hidden || !browserName.MatchString(name) {
		t.Errorf("got %q, %v", got, hidden)
	}
	resolved := withAddress(candidate, netip.MustParseAddr("::ffff:192.0.2.7"))
	if got, hidden := hiddenName(resolved); got != "192.0.2.7" || hidden {
		t.Errorf("resolved, it is %q", resolved)
	}
	if browserName.MatchString("printer.local") {
		t.Error("any name would be looked up")
	}
	if _, err := (&resolver{off: true}).resolve(t.Context(), name); !errors.Is(err, errUnresolved) {
		t.Errorf("on loopback, got %v", err)
	}
}
