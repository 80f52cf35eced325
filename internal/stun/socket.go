package stun

import (
	"net"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// A socket answers each packet from the address that it was sent to. On a socket that is
// bound to all addresses the system would choose by its routes, and a NAT or a browser
// drops a reply from an address that it did not ask.
type socket struct {
	net.PacketConn
	// udp is nil where the system does not tell a packet's destination, as on Windows.
	udp *net.UDPConn
	// control holds the control messages of the latest packet.
	control []byte
}

func newSocket(conn net.PacketConn) *socket {
	s := &socket{PacketConn: conn}
	if udp, ok := conn.(*net.UDPConn); ok {
		// A socket of one family refuses the other's option.
		err4 := ipv4.NewPacketConn(udp).SetControlMessage(ipv4.FlagDst, true)
		err6 := ipv6.NewPacketConn(udp).SetControlMessage(ipv6.FlagDst, true)
		if err4 == nil || err6 == nil {
			s.udp, s.control = udp, append(ipv4.NewControlMessage(ipv4.FlagDst), ipv6.NewControlMessage(ipv6.FlagDst)...)
		}
	}
	return s
}

func (s *socket) read(packet []byte) (n int, from net.Addr, err error) {
	if s.udp == nil {
		return s.ReadFrom(packet)
	}
	n, controlBytes, _, sender, err := s.udp.ReadMsgUDP(packet, s.control[:cap(s.control)])
	s.control = s.control[:max(controlBytes, 0)]
	return n, sender, err
}

// answer replies to the latest packet. A reply that cannot be sent is a lost packet, and clients retry.
func (s *socket) answer(reply []byte, to *net.UDPAddr) {
	if source := sourceFor(s.control); source != nil {
		if _, _, err := s.udp.WriteMsgUDP(reply, source, to); err == nil {
			return
		}
	}
	_, _ = s.WriteTo(reply, to)
}

// sourceFor returns the control message that sends from a received packet's destination, or nil.
func sourceFor(received []byte) []byte {
	var asked net.IP
	if v6 := new(ipv6.ControlMessage); v6.Parse(received) == nil && v6.Dst != nil {
		asked = v6.Dst
	} else if v4 := new(ipv4.ControlMessage); v4.Parse(received) == nil {
		asked = v4.Dst
	}
	switch {
	case asked == nil:
		return nil
	case asked.To4() != nil: // also on a socket of both families
		return (&ipv4.ControlMessage{Src: asked}).Marshal()
	}
	return (&ipv6.ControlMessage{Src: asked}).Marshal()
}
