package rtc

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/pion/logging"
	"github.com/pion/mdns/v2"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

const (
	resolveTimeout = 5 * time.Second
	addressField   = 4 // of a candidate, in RFC 8839
)

// Browsers name themselves by a random UUID. Any other name is a peer's way to
// learn which machines are on this network.
var browserName = regexp.MustCompile(`^[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}\.local$`)

var errUnresolved = errors.New("the name is not looked up")

// hiddenName returns the name that stands in a candidate for its address, if one does.
func hiddenName(candidate string) (string, bool) {
	fields := strings.Fields(candidate)
	if len(fields) <= addressField {
		return "", false
	}
	_, err := netip.ParseAddr(fields[addressField])
	return fields[addressField], err != nil
}

func withAddress(candidate string, address netip.Addr) string {
	fields := strings.Fields(candidate)
	fields[addressField] = address.Unmap().WithZone("").String()
	return strings.Join(fields, " ")
}

// resolver finds the addresses that browsers hide behind mDNS names. It joins
// the multicast group only when the first such name comes.
type resolver struct {
	logs logging.LoggerFactory
	off  bool

	mu   sync.Mutex
	conn *mdns.Conn
}

func (r *resolver) resolve(ctx context.Context, name string) (netip.Addr, error) {
	if r.off || !browserName.MatchString(name) {
		return netip.Addr{}, errUnresolved
	}
	conn, err := r.open()
	if err != nil {
		return netip.Addr{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, resolveTimeout)
	defer cancel()
	_, address, err := conn.QueryAddr(ctx, name)
	return address, err
}

func (r *resolver) open() (_ *mdns.Conn, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.conn != nil {
		return r.conn, nil
	}
	var v4 *ipv4.PacketConn
	var v6 *ipv6.PacketConn
	// A machine may have only one of the two.
	socket4, err4 := net.ListenPacket("udp4", mdns.DefaultAddressIPv4)
	if err4 == nil {
		v4 = ipv4.NewPacketConn(socket4)
	}
	socket6, err6 := net.ListenPacket("udp6", mdns.DefaultAddressIPv6)
	if err6 == nil {
		v6 = ipv6.NewPacketConn(socket6)
	}
	if r.conn, err = mdns.NewServer(v4, v6, mdns.WithLoggerFactory(r.logs), mdns.WithCacheRefresh(false)); err != nil {
		for _, socket := range []net.PacketConn{socket4, socket6} {
			if socket != nil {
				_ = socket.Close() // nothing was written
			}
		}
	}
	return r.conn, err
}

func (r *resolver) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.conn != nil {
		_ = r.conn.Close() // nothing is left to do about it
	}
}
