package tracker

import (
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/peeredge/peeredge/internal/stats"
	"github.com/peeredge/peeredge/tracker/internal/network"
)

// Scope limits who may meet. The zero value lets all meet.
type Scope struct {
	// ByAddress pairs only viewers with one IPv4 address or IPv6 /64.
	ByAddress bool
	// Groups pairs only viewers in one group of networks: the first that has
	// their address. A viewer in none is not paired.
	Groups [][]netip.Prefix
}

// Number returns that of the group that addr is in, from 1. It is 0 if there are no
// groups, and -1 if addr is in none of them.
func (s Scope) Number(addr netip.Addr) int {
	if len(s.Groups) == 0 {
		return stats.Unscoped
	}
	addr = addr.Unmap().WithZone("")
	for i, networks := range s.Groups {
		if slices.ContainsFunc(networks, func(n netip.Prefix) bool { return n.Contains(addr) }) {
			return i + 1
		}
	}
	return stats.NoScope
}

// group returns the ending that keeps a peer's swarms apart from those of
// viewers whom it may not meet.
func (s Scope) group(site string, addr netip.Addr, peerID string) string {
	if !s.ByAddress && len(s.Groups) == 0 {
		return ""
	}
	addr = addr.Unmap().WithZone("")
	if s.ByAddress && addr.IsValid() {
		return "~" + network.Pseudonym(site, network.Subscriber(addr).String())
	}
	if number := s.Number(addr); number > 0 {
		// A group is named by its networks, so a reload that moves it mixes nobody.
		var name strings.Builder
		for _, n := range s.Groups[number-1] {
			name.WriteString(strconv.Quote(n.String()))
		}
		return "~" + network.Pseudonym(site, name.String())
	}
	return "~" + peerID
}
