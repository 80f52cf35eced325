package tracker

import (
	"crypto/sha256"
	"encoding/base64"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// subscriber maps the addresses of one subscriber to one value. Clients without
// an address, as behind a Unix socket, are bound by the total alone.
func subscriber(addr netip.Addr) netip.Addr {
	if addr = addr.Unmap(); addr.Is6() {
		return netip.PrefixFrom(addr, 64).Masked().Addr()
	}
	return addr
}

// prefixLengths are whole bytes.
func prefixLengths(addr netip.Addr) [3]int {
	if addr.Is6() {
		return [...]int{64, 48, 32}
	}
	return [...]int{32, 24, 16}
}

// prefixes returns the networks around addr, the narrowest first.
func prefixes(addr netip.Addr) (around [3]netip.Prefix) {
	for i, bits := range prefixLengths(addr) {
		around[i], _ = addr.Prefix(bits) // the zero Addr gives the zero Prefix
	}
	return around
}

// closeness counts the networks that two addresses share, from 0 to 3.
func closeness(a, b netip.Addr) (shared int) {
	if !a.IsValid() || a.BitLen() != b.BitLen() {
		return 0
	}
	x, y := a.As16(), b.As16()
	for _, bits := range prefixLengths(a) {
		if end := (128 - a.BitLen() + bits) / 8; string(x[:end]) == string(y[:end]) {
			shared++
		}
	}
	return shared
}

// pseudonym names a network alike on every edge of a site, without spelling it out.
func pseudonym(site, network string) string {
	sum := sha256.Sum256(appendString(appendString(nil, site), network))
	return base64.RawURLEncoding.EncodeToString(sum[:6])
}

// networks names those around p, the narrowest first.
func (p *peer) networks() (names []string) {
	if !p.address.IsValid() {
		return nil
	}
	for _, network := range prefixes(p.address) {
		names = append(names, pseudonym(p.site, network.String()))
	}
	return names
}

// Scope confines pairing. The zero value confines nobody.
type Scope struct {
	// ByAddress pairs only viewers with one IPv4 address or IPv6 /64.
	ByAddress bool
	// Groups pairs only viewers in one group of networks: the first that has
	// their address. A viewer in none is not paired.
	Groups [][]netip.Prefix
}

// group returns the ending that keeps a peer's swarms apart from those of
// viewers whom it may not meet.
func (s Scope) group(site string, addr netip.Addr, peerID string) string {
	if !s.ByAddress && len(s.Groups) == 0 {
		return ""
	}
	addr = addr.Unmap().WithZone("")
	if s.ByAddress && addr.IsValid() {
		return "~" + pseudonym(site, subscriber(addr).String())
	}
	for _, networks := range s.Groups {
		if !slices.ContainsFunc(networks, func(n netip.Prefix) bool { return n.Contains(addr) }) {
			continue
		}
		// A group is named by its networks, so a reload that moves it mixes nobody.
		var name strings.Builder
		for _, network := range networks {
			name.WriteString(strconv.Quote(network.String()))
		}
		return "~" + pseudonym(site, name.String())
	}
	return "~" + peerID
}
