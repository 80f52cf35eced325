package stun

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/stun/v4"
	"go.uber.org/goleak"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var viewer = netip.MustParseAddrPort("192.0.2.1:5000")

func request(setters ...stun.Setter) []byte {
	return stun.MustBuild(append([]stun.Setter{stun.TransactionID, stun.BindingRequest}, setters...)...).Raw
}

func checkReply(t *testing.T, request, reply []byte, want netip.AddrPort) {
	t.Helper()
	var m stun.Message
	var mapped stun.XORMappedAddress
	if err := errors.Join(stun.Decode(reply, &m), mapped.GetFrom(&m)); err != nil {
		t.Fatal(err)
	}
	if m.Type != stun.BindingSuccess || !bytes.Equal(m.TransactionID[:], request[8:headerBytes]) || mapped.String() != want.String() {
		t.Fatalf("got %v for %v, want %v", &m, mapped, want)
	}
}

func TestViewerLearnsItsAddressOverUDP(t *testing.T) {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	server := Serve(conn, nil)
	client, err := net.Dial("udp", conn.LocalAddr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()

	sent, reply := request(), make([]byte, 100)
	client.Write([]byte("not STUN"))
	client.Write(sent)
	n, err := client.Read(reply)
	if err != nil {
		t.Fatal(err)
	}
	checkReply(t, sent, reply[:n], netip.MustParseAddrPort(client.LocalAddr().String()))
	if err := errors.Join(server.Close(), server.Close()); err != nil {
		t.Error(err)
	}
}

func TestBindingRequestsAreAnsweredInBothFamilies(t *testing.T) {
	var r responder
	for _, source := range []netip.AddrPort{netip.MustParseAddrPort("[2001:db8::1]:6000"), viewer} {
		for _, packet := range [][]byte{request(), request(stun.NewSoftware("browser"), stun.Fingerprint)} {
			checkReply(t, packet, r.respond(packet, source), source)
		}
	}
}

func TestNothingElseIsAnswered(t *testing.T) {
	flip := func(packet []byte, at int, bits byte) []byte {
		packet[at] ^= bits
		return packet
	}
	var r responder
	for name, packet := range map[string][]byte{
		"empty":             {},
		"cut short":         request()[:headerBytes-1],
		"trailing bytes":    append(request(), 0, 0, 0, 0),
		"reserved bits":     flip(request(), 0, 0x80),
		"wrong cookie":      flip(request(), 4, 1),
		"wrong fingerprint": flip(request(stun.Fingerprint), headerBytes+4, 1),
		"too long":          request(stun.RawAttribute{Type: stun.AttrData, Value: make([]byte, maxRequestBytes)}),
		"TURN":              request(stun.NewType(stun.MethodAllocate, stun.ClassRequest)),
		"our own reply":     slices.Clone(r.respond(request(), viewer)),
	} {
		if r.respond(packet, viewer) != nil {
			t.Errorf("%s: answered", name)
		}
	}
}

func FuzzRespond(f *testing.F) {
	f.Add(request())
	f.Add(request(stun.NewSoftware("browser"), stun.Fingerprint))
	var r responder
	f.Fuzz(func(t *testing.T, packet []byte) {
		if reply := r.respond(packet, viewer); reply != nil {
			checkReply(t, packet, reply, viewer)
			if len(reply) > len(packet)+12 {
				t.Fatalf("%d bytes draw a reply of %d", len(packet), len(reply))
			}
		}
	})
}

// fakeSocket reads a binding request from viewer for each nil in reads.
type fakeSocket struct {
	net.PacketConn
	reads   chan error
	replies int
}

func (s *fakeSocket) ReadFrom(p []byte) (int, net.Addr, error) {
	err, open := <-s.reads
	if !open {
		err = net.ErrClosed
	}
	return copy(p, request()), net.UDPAddrFromAddrPort(viewer), err
}

func (s *fakeSocket) WriteTo(p []byte, _ net.Addr) (int, error) {
	s.replies++
	return len(p), nil
}

func (*fakeSocket) SetReadDeadline(time.Time) error { return nil }

func (s *fakeSocket) Close() error {
	close(s.reads)
	return nil
}

func (s *fakeSocket) repliesTo(requests int) int {
	s.replies = 0
	for range requests {
		s.reads <- nil
	}
	synctest.Wait()
	return s.replies
}

func TestServerAnswersOneSourceAtItsRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		socket := &fakeSocket{reads: make(chan error)}
		defer Serve(socket, nil).Close()
		if n := socket.repliesTo(2 * sourceBurst); n != sourceBurst {
			t.Errorf("%d replies at once, want %d", n, sourceBurst)
		}
		time.Sleep(time.Second)
		if n := socket.repliesTo(sourceBurst); n != sourcePerSecond {
			t.Errorf("%d replies a second later, want %d", n, sourcePerSecond)
		}
	})
}

func TestServerOutlastsReadErrorsWithOneWarning(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		core, warnings := observer.New(zap.WarnLevel)
		socket := &fakeSocket{reads: make(chan error)}
		defer Serve(socket, zap.New(core)).Close()
		for range 10 {
			socket.reads <- errors.New("no buffer space")
		}
		if n := socket.repliesTo(1); n != 1 || warnings.Len() != 1 {
			t.Errorf("%d replies, %d warnings", n, warnings.Len())
		}
	})
}
