// Package redistest runs a real redis-server on loopback for the length of a
// test. It knows nothing of what is stored there.
package redistest

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"os/exec"
	"strconv"
	"strings"
	"testing"
)

// Server is one redis-server, which keeps nothing on disk.
type Server struct {
	t    testing.TB
	port int
	args []string
	cmd  *exec.Cmd
	// drained is closed when the process's output ends.
	drained chan struct{}
}

// Start returns a server that accepts connections, and stops it when the test
// ends. The args are added to its command line.
func Start(t testing.TB, args ...string) *Server {
	t.Helper()
	if _, err := exec.LookPath("redis-server"); err != nil {
		t.Fatalf("%v: install it, on Debian or Ubuntu with `apt-get install redis-server`", err)
	}
	s := &Server{t: t, args: append([]string{"--dir", t.TempDir()}, args...)}
	t.Cleanup(s.Stop)
	var err error
	// Another process can take a free port before Redis does.
	for range 5 {
		if s.port, err = freePort(); err == nil {
			if err = s.launch(); err == nil {
				return s
			}
		}
	}
	t.Fatal(err)
	return nil
}

// Addr returns the server's host and port.
func (s *Server) Addr() string { return "127.0.0.1:" + strconv.Itoa(s.port) }

// URL returns the server's address as a redis:// URL.
func (s *Server) URL() string { return "redis://" + s.Addr() }

// Stop kills the server, as a crash would, and waits for it to be gone.
func (s *Server) Stop() {
	if s.cmd == nil {
		return
	}
	_ = s.cmd.Process.Kill() // fails only if it has exited
	<-s.drained
	_ = s.cmd.Wait() // reports the kill
	s.cmd = nil
}

// Restart brings the server back on the same port, empty.
func (s *Server) Restart() {
	s.t.Helper()
	s.Stop()
	if err := s.launch(); err != nil {
		s.t.Fatal(err)
	}
}

func (s *Server) launch() error {
	args := []string{"--bind", "127.0.0.1", "--port", strconv.Itoa(s.port), "--save", "", "--appendonly", "no"}
	cmd := exec.Command("redis-server", append(args, s.args...)...)
	dieWithParent(cmd)
	output, err := cmd.StdoutPipe()
	if err != nil {
		return fmt.Errorf("redis-server: %w", err)
	}
	cmd.Stderr = cmd.Stdout
	if err := cmd.Start(); err != nil {
		return fmt.Errorf("redis-server: %w", err)
	}
	var log strings.Builder
	for lines := bufio.NewScanner(output); lines.Scan(); {
		log.WriteString(lines.Text() + "\n")
		if strings.Contains(lines.Text(), "Ready to accept connections") {
			s.cmd, s.drained = cmd, make(chan struct{})
			go func() {
				defer close(s.drained)
				_, _ = io.Copy(io.Discard, output)
			}()
			return nil
		}
	}
	return errors.Join(fmt.Errorf("redis-server exited before it was ready:\n%s", &log), cmd.Wait())
}

func freePort() (int, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return 0, fmt.Errorf("no free loopback port for redis-server: %w", err)
	}
	defer l.Close()
	return l.Addr().(*net.TCPAddr).Port, nil
}
