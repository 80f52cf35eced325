//go:build linux

// Package rig runs Caddy, nginx, Varnish and Redis on loopback, each in a folder of its
// own, and reads what they cost. It must not know what a benchmark asks of them.
package rig

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const (
	startTimeout = time.Minute
	stopTimeout  = 2 * time.Second
	clockTick    = 10 * time.Millisecond // the unit of /proc on every architecture
	logTailBytes = 2000
)

// A Process is a running server and its children.
type Process struct {
	// Address is the host and port on which it listens.
	Address string

	cmd     *exec.Cmd
	logPath string
	ended   chan struct{}
}

// FreeAddress returns a loopback address on which nothing listens.
func FreeAddress() (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return listener.Addr().String(), listener.Close()
}

// Start runs cmd with its output in dir, and returns once address accepts connections.
func Start(ctx context.Context, cmd *exec.Cmd, dir, address string) (*Process, error) {
	p := &Process{Address: address, cmd: cmd, logPath: filepath.Join(dir, "output.log"), ended: make(chan struct{})}
	log, err := os.Create(p.logPath)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	cmd.Stdout, cmd.Stderr = log, log
	// The group is how workers are found, to count their CPU time and to end them.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	go func() {
		_ = cmd.Wait() // the log says more than the status
		close(p.ended)
	}()
	if err := p.awaitListener(ctx); err != nil {
		p.Kill()
		return nil, fmt.Errorf("%s did not start: %w\n%s", cmd, err, p.Log())
	}
	return p, nil
}

func (p *Process) awaitListener(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	for {
		if conn, err := net.Dial("tcp", p.Address); err == nil {
			return conn.Close()
		}
		select {
		case <-p.ended:
			return errors.New(p.cmd.ProcessState.String())
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(2 * time.Millisecond):
		}
	}
}

// Stop asks the server to end, and kills it if it lingers.
func (p *Process) Stop() {
	_ = p.cmd.Process.Signal(syscall.SIGTERM) // it may have ended already
	select {
	case <-p.ended:
	case <-time.After(stopTimeout):
		p.Kill()
	}
}

// Kill ends the server and its children as a crash would.
func (p *Process) Kill() {
	select {
	case <-p.ended:
	default:
		_ = syscall.Kill(-p.cmd.Process.Pid, syscall.SIGKILL) // it may have ended just now
		<-p.ended
	}
}

// ID returns the main process's id.
func (p *Process) ID() int { return p.cmd.Process.Pid }

// Log returns the end of the server's output.
func (p *Process) Log() string {
	text, _ := os.ReadFile(p.logPath) // a missing log is an empty one
	return string(text[max(0, len(text)-logTailBytes):])
}

// CPU returns the user and system time that the server's processes have used.
func (p *Process) CPU() time.Duration {
	const groupField, userField, systemField = 2, 11, 12 // counted from behind the name
	group := strconv.Itoa(p.cmd.Process.Pid)
	paths, _ := filepath.Glob("/proc/[0-9]*/stat") // the pattern is valid
	var ticks int
	for _, path := range paths {
		text, _ := os.ReadFile(path) // a process that has gone has no fields
		stat := string(text)
		fields := strings.Fields(stat[strings.LastIndexByte(stat, ')')+1:])
		if len(fields) > systemField && fields[groupField] == group {
			user, _ := strconv.Atoi(fields[userField])
			system, _ := strconv.Atoi(fields[systemField])
			ticks += user + system
		}
	}
	return time.Duration(ticks) * clockTick
}

// PeakMemory returns the most bytes that the main process has had resident.
func (p *Process) PeakMemory() (int64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid))
	if err != nil {
		return 0, err
	}
	_, peak, _ := strings.Cut(string(status), "VmHWM:")
	var kibibytes int64
	if _, err := fmt.Sscan(peak, &kibibytes); err != nil {
		return 0, fmt.Errorf("reading the peak memory: %w", err)
	}
	return kibibytes << 10, nil
}
