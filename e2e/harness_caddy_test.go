package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

// caddy is one installation: its folders, its ports and at most one server process.
type caddy struct {
	t     *testing.T
	dir   string
	port  int
	url   string
	admin string
	// config is the file that start and reload read.
	config string
	// global holds further global options, and env further variables.
	global string
	env    []string

	log     *output
	process *os.Process
	exited  chan struct{}
}

func newCaddy(t *testing.T) *caddy {
	t.Helper()
	c := &caddy{t: t, dir: t.TempDir(), port: freePort(t), admin: loopback(freePort(t)), log: new(output)}
	c.url, c.config = "http://"+loopback(c.port), filepath.Join(c.dir, "Caddyfile")
	t.Cleanup(func() {
		if c.process != nil && !c.running() {
			t.Error("Caddy has died")
		}
		c.kill()
		if strings.Contains(c.log.String(), "panic") {
			t.Error("Caddy logged a panic")
		}
		if t.Failed() && c.exited != nil {
			t.Logf("Caddy's log:\n%s", c.log)
		}
	})
	return c
}

// serve starts one site with these lines in it.
func serve(t *testing.T, lines ...string) *caddy {
	t.Helper()
	c := newCaddy(t)
	c.write(c.site(lines...))
	c.start()
	return c
}

// proxy starts the directive, with these options, in front of o.
func proxy(t *testing.T, o *origin, options ...string) *caddy {
	t.Helper()
	return serve(t, peeredge(options...), o.proxy())
}

func block(head string, lines ...string) string {
	return head + " {\n" + strings.Join(lines, "\n") + "\n}\n"
}

// peeredge returns the directive without STUN, whose default port all servers would share.
func peeredge(options ...string) string {
	return block("peeredge", append([]string{"stun off"}, options...)...)
}

// site returns a site that answers for any host on the installation's port.
func (c *caddy) site(lines ...string) string { return block("http://:"+strconv.Itoa(c.port), lines...) }

func (c *caddy) write(sites ...string) {
	c.t.Helper()
	global := block("", "admin "+c.admin, "default_bind 127.0.0.1", "auto_https off", c.global)
	check(c.t, os.WriteFile(c.config, []byte(global+strings.Join(sites, "\n")), 0o600))
}

func (c *caddy) writeJSON(config string) {
	c.t.Helper()
	c.config = filepath.Join(c.dir, "caddy.json")
	check(c.t, os.WriteFile(c.config, []byte(config), 0o600))
}

func (c *caddy) command(ctx context.Context, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, executable, args...)
	cmd.Dir, cmd.SysProcAttr = c.dir, withParent()
	cmd.Env = append([]string{
		"HOME=" + c.dir, "XDG_DATA_HOME=" + filepath.Join(c.dir, "data"), "XDG_CONFIG_HOME=" + filepath.Join(c.dir, "config"),
		"CADDY_ADMIN=" + c.admin,
	}, c.env...)
	return cmd
}

// cacheDir is the default folder of the disk tier.
func (c *caddy) cacheDir() string { return filepath.Join(c.dir, "data", "caddy", "peeredge") }

func (c *caddy) start() {
	c.t.Helper()
	c.launch(c.command(context.Background(), "run", "--config", c.config), "serving initial configuration")
}

// launch starts the server process, and waits until it logs ready.
func (c *caddy) launch(cmd *exec.Cmd, ready string) {
	c.t.Helper()
	c.log = new(output)
	cmd.Stdout, cmd.Stderr = c.log, c.log
	check(c.t, cmd.Start())
	exited := make(chan struct{})
	c.process, c.exited = cmd.Process, exited
	go func() {
		cmd.Wait()
		close(exited)
	}()
	c.awaitLog(ready)
}

func (c *caddy) running() bool {
	select {
	case <-c.exited:
		return false
	default:
		return true
	}
}

// kill is kill -9.
func (c *caddy) kill() {
	if c.process != nil {
		c.process.Kill()
		<-c.exited
		c.process = nil
		client.CloseIdleConnections()
	}
}

func (c *caddy) reload() {
	c.t.Helper()
	c.succeed("reload", "--force", "--config", c.config, "--address", c.admin)
}

func (c *caddy) run(args ...string) (stdout, stderr string, err error) {
	ctx, cancel := context.WithTimeout(c.t.Context(), patience)
	defer cancel()
	var out, errs strings.Builder
	cmd := c.command(ctx, args...)
	cmd.Stdout, cmd.Stderr = &out, &errs
	err = cmd.Run()
	return out.String(), errs.String(), err
}

// succeed runs a command and returns its standard output.
func (c *caddy) succeed(args ...string) string {
	c.t.Helper()
	stdout, stderr, err := c.run(args...)
	if err != nil {
		c.t.Fatalf("caddy %s: %v\n%s", strings.Join(args, " "), err, stderr)
	}
	return stdout
}

// fail runs a command that must fail, and returns its error.
func (c *caddy) fail(args ...string) string {
	c.t.Helper()
	stdout, stderr, err := c.run(args...)
	if err == nil {
		c.t.Fatalf("caddy %s succeeded:\n%s", strings.Join(args, " "), stdout)
	}
	lacks(c.t, stderr, "panic")
	// Without a terminal, Caddy prints it as the last entry of a JSON log.
	var entry struct{ Msg string }
	if lines := strings.Split(strings.TrimSpace(stderr), "\n"); json.Unmarshal([]byte(lines[len(lines)-1]), &entry) == nil {
		return entry.Msg
	}
	return stderr
}

// logged returns the lines of the log that hold text.
func (c *caddy) logged(text string) (lines []string) {
	for line := range strings.Lines(c.log.String()) {
		if strings.Contains(line, text) {
			lines = append(lines, line)
		}
	}
	return lines
}

func (c *caddy) awaitLog(text string) (line string) {
	c.t.Helper()
	eventually(c.t, fmt.Sprintf("%q in the log", text), func() bool {
		if !c.running() {
			c.t.Fatalf("Caddy exited before it logged %q", text)
		}
		return c.logged(text) != nil
	})
	return c.logged(text)[0]
}

var inFlight = regexp.MustCompile(`(?m)^caddy_http_requests_in_flight\{.*\} (\d+)$`)

// awaitViewers returns once n requests are being handled. It needs the global option `metrics`.
func (c *caddy) awaitViewers(n int) {
	c.t.Helper()
	eventually(c.t, fmt.Sprintf("%d requests in flight", n), func() bool {
		for _, match := range inFlight.FindAllStringSubmatch(get(c.t, "http://"+c.admin+"/metrics").text(), -1) {
			if match[1] == strconv.Itoa(n) {
				return true
			}
		}
		return false
	})
}

// output collects what a process prints.
type output struct {
	mu   sync.Mutex
	text strings.Builder
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

func loopback(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }

var portsTaken atomic.Int32

// freePort returns a port that stays free while Caddy starts or restarts. It lies
// below those that the kernel hands out, and holding its neighbour keeps it from
// other runs of these tests.
func freePort(t *testing.T) int {
	t.Helper()
	const first, pairs = 21000, 2500
	for range pairs {
		port := first + 2*int(portsTaken.Add(1)%pairs)
		neighbour, err := net.Listen("tcp", loopback(port+1))
		if err != nil {
			continue
		}
		t.Cleanup(func() { neighbour.Close() })
		if probe, err := net.Listen("tcp", loopback(port)); err == nil {
			probe.Close()
			return port
		}
	}
	t.Fatal("no free port")
	return 0
}
