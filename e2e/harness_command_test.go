package e2e

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"testing"
)

// job is a command that runs beside the test, until it is stopped.
type job struct {
	t              *testing.T
	cmd            *exec.Cmd
	stdout, stderr output
}

// headless starts `caddy peeredge seed` or `swarm`, with links on loopback.
func (c *caddy) headless(command string, args ...string) *job {
	c.t.Helper()
	j := &job{t: c.t, cmd: c.command(context.Background(), append([]string{"peeredge", command, "--bind", "127.0.0.1"}, args...)...)}
	j.cmd.Stdout, j.cmd.Stderr = &j.stdout, &j.stderr
	check(c.t, j.cmd.Start())
	c.t.Cleanup(func() {
		j.cmd.Process.Kill()
		j.cmd.Wait()
		if c.t.Failed() {
			c.t.Logf("%s printed:\n%s%s", command, &j.stderr, &j.stdout)
		}
	})
	return j
}

// await returns the first match in its log or progress, with the groups.
func (j *job) await(pattern string) (match []string) {
	j.t.Helper()
	wanted := regexp.MustCompile(pattern)
	eventually(j.t, fmt.Sprintf("%q to be printed", pattern), func() bool {
		match = wanted.FindStringSubmatch(j.stderr.String())
		return match != nil
	})
	return match
}

// interrupt is Ctrl-C, which must end it without an error.
func (j *job) interrupt() (stdout string) {
	j.t.Helper()
	check(j.t, j.cmd.Process.Signal(os.Interrupt))
	check(j.t, j.cmd.Wait())
	return j.stdout.String()
}
