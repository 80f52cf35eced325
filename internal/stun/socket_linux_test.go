package stun

import (
	"net"
	"net/netip"
	"os"
	"os/exec"
	"testing"
	"time"
)

// wantAnswerFrom asks a server on all addresses at one of them, from another.
func wantAnswerFrom(t *testing.T, network, client, asked string) {
	t.Helper()
	conn, err := net.ListenPacket(network, ":0")
	if err != nil {
		t.Fatal(err)
	}
	defer Serve(conn, nil).Close()
	viewer, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.ParseIP(client)})
	if err != nil {
		t.Fatal(err)
	}
	defer viewer.Close()

	server := netip.AddrPortFrom(netip.MustParseAddr(asked), conn.LocalAddr().(*net.UDPAddr).AddrPort().Port())
	sent, reply := request(), make([]byte, 100)
	viewer.WriteToUDPAddrPort(sent, server)
	viewer.SetReadDeadline(time.Now().Add(time.Minute))
	n, from, err := viewer.ReadFromUDPAddrPort(reply)
	if err != nil || from != server {
		t.Fatalf("on %s, asked %v and heard from %v: %v", network, server, from, err)
	}
	checkReply(t, sent, reply[:n], netip.MustParseAddrPort(viewer.LocalAddr().String()))
}

func TestTheAnswerComesFromTheIPv4AddressThatWasAsked(t *testing.T) {
	for _, network := range []string{"udp", "udp4"} {
		for _, asked := range []string{"127.0.0.2", "127.0.0.3"} {
			wantAnswerFrom(t, network, "127.0.0.1", asked)
		}
	}
}

// Loopback has one IPv6 address, so the test runs itself again in a network namespace with more.
func TestTheAnswerComesFromTheIPv6AddressThatWasAsked(t *testing.T) {
	const inside = "PEEREDGE_STUN_NAMESPACE"
	if os.Getenv(inside) != "" {
		for _, network := range []string{"udp", "udp6"} {
			wantAnswerFrom(t, network, "fd00::1", "fd00::2")
		}
		return
	}
	const setUp = `PATH=$PATH:/usr/sbin; ip link set lo up && ip address add fd00::1 dev lo nodad && ip address add fd00::2 dev lo nodad`
	if out, err := exec.Command("unshare", "-rn", "sh", "-c", setUp).CombinedOutput(); err != nil {
		t.Skipf("no network namespace with IPv6: %v: %s", err, out)
	}
	cmd := exec.Command("unshare", "-rn", "sh", "-c", setUp+` && exec "$@"`, "sh", os.Args[0], "-test.run=^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), inside+"=1")
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
}
