//go:build linux

// Command delayline stands in for the internet between network namespaces, on
// kernels that lack netem.
//
//	delayline -delay 20ms edge=10.99.0.1 wan0=10.100.0.1
//
// It makes a TUN device for each argument, which the caller may then move to
// another namespace. An IPv4 packet that enters any of them leaves, after the
// delay, by the one that has its destination address. It prints a line when
// the devices exist, and ends with its standard input.
package main

import (
	"bytes"
	"flag"
	"fmt"
	"io"
	"log"
	"net/netip"
	"os"
	"runtime"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const (
	maxPacketBytes = 1500
	ipv4HeaderSize = 20
	// The line to a device holds this many packets: 20 ms at about 5 Gbit/s.
	packetsInFlight = 8192
)

type packet struct {
	data []byte
	due  time.Time
}

func main() {
	log.SetFlags(0)
	log.SetPrefix("delayline: ")
	delay := flag.Duration("delay", 20*time.Millisecond, "how long each packet takes, one way")
	flag.Parse()
	// Handing packets between threads costs more than forwarding them.
	runtime.GOMAXPROCS(1)

	lines := map[netip.Addr]chan packet{}
	var devices []*os.File
	for _, arg := range flag.Args() {
		name, text, _ := strings.Cut(arg, "=")
		addr, err := netip.ParseAddr(text)
		if err != nil || !addr.Is4() {
			log.Fatalf("%q: want a device and its IPv4 address, such as wan0=10.100.0.1", arg)
		}
		device, err := openTUN(name)
		if err != nil {
			log.Fatalf("cannot make the device %s: %v. This needs /dev/net/tun and a network namespace of your own", name, err)
		}
		devices = append(devices, device)
		lines[addr] = make(chan packet, packetsInFlight)
		go deliver(lines[addr], device)
	}
	for _, device := range devices {
		go route(device, lines, *delay)
	}
	fmt.Println("ready")
	_, _ = io.Copy(io.Discard, os.Stdin)
}

func openTUN(name string) (*os.File, error) {
	request, err := unix.NewIfreq(name)
	if err != nil {
		return nil, err
	}
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
	// The descriptor can be polled only once it has a device, so os.File gets it last.
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
		_ = unix.Close(fd)
		return nil, err
	}
	return os.NewFile(uintptr(fd), name), nil
}

// route puts each packet on the line to its destination, until the device is gone.
func route(device *os.File, lines map[netip.Addr]chan packet, delay time.Duration) {
	buf := make([]byte, maxPacketBytes)
	for {
		n, err := device.Read(buf)
		if err != nil {
			return
		}
		if n < ipv4HeaderSize || buf[0]>>4 != 4 {
			continue
		}
		select {
		case lines[netip.AddrFrom4([4]byte(buf[16:20]))] <- packet{bytes.Clone(buf[:n]), time.Now().Add(delay)}:
		default: // No such address, or a full line.
		}
	}
}

func deliver(line <-chan packet, device *os.File) {
	for p := range line {
		time.Sleep(time.Until(p.due))
		// A device that is down loses the packet, as a real link would.
		_, _ = device.Write(p.data)
	}
}
