// Package rtc makes a headless peer's links with pion/webrtc. It is the only
// package that knows WebRTC, and must not know what the frames mean.
package rtc

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/pion/ice/v4"
	"github.com/pion/interceptor"
	"github.com/pion/logging"
	"github.com/pion/webrtc/v4"
)

// Options says where links may run.
type Options struct {
	// Bind is the one local address to use. Zero means those of all interfaces but loopback.
	Bind netip.Addr
	// MinPort and MaxPort bound the UDP ports. Zero means any.
	MinPort, MaxPort uint16
}

// Network makes links, and owns their goroutines.
type Network struct {
	api     *webrtc.API
	names   resolver
	running sync.WaitGroup
	life    context.Context
	end     context.CancelFunc
}

// New opens no socket until a link needs one.
func New(o Options) (*Network, error) {
	// Pion's logs hold peers' addresses, and a failed link is an everyday event.
	quiet := &logging.DefaultLoggerFactory{Writer: io.Discard, DefaultLogLevel: logging.LogLevelDisabled}
	settings := webrtc.SettingEngine{LoggerFactory: quiet}
	// Pion would listen for multicast once for each link. The resolver does so once for all.
	settings.SetICEMulticastDNSMode(ice.MulticastDNSModeDisabled)
	settings.SetNetworkTypes([]webrtc.NetworkType{webrtc.NetworkTypeUDP4, webrtc.NetworkTypeUDP6})
	settings.SetICETimeouts(8*time.Second, 4*time.Second, 3*time.Second)
	settings.SetSrflxAcceptanceMinWait(200 * time.Millisecond)
	settings.SetPrflxAcceptanceMinWait(200 * time.Millisecond)
	settings.SetSCTPMaxMessageSize(64 << 10)
	settings.EnableSCTPZeroChecksum(true) // DTLS has checked each packet
	if err := settings.SetEphemeralUDPPortRange(o.MinPort, o.MaxPort); err != nil {
		return nil, fmt.Errorf("ports %d-%d: %w", o.MinPort, o.MaxPort, err)
	}
	if o.Bind.IsValid() && !o.Bind.IsUnspecified() {
		probe, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(o.Bind, 0)))
		if err != nil {
			return nil, fmt.Errorf("bind %s: %w; want an address of this machine", o.Bind, err)
		}
		_ = probe.Close() // nothing was written
		settings.SetIncludeLoopbackCandidate(o.Bind.IsLoopback())
		settings.SetIPFilter(net.IP(o.Bind.AsSlice()).Equal)
	}
	n := &Network{names: resolver{logs: quiet, off: o.Bind.IsLoopback()}}
	n.api = webrtc.NewAPI(webrtc.WithSettingEngine(settings),
		webrtc.WithMediaEngine(&webrtc.MediaEngine{}), webrtc.WithInterceptorRegistry(&interceptor.Registry{}))
	n.life, n.end = context.WithCancel(context.Background())
	return n, nil
}

// Close ends all links, and waits for them. No link may be begun afterwards.
func (n *Network) Close() {
	n.end()
	n.running.Wait()
	n.names.close()
}
