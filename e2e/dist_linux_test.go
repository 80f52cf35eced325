//go:build slow

package e2e

import (
	"crypto/rand"
	"debug/elf"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

// tool runs a program that must succeed, and returns all that it printed.
func tool(t *testing.T, dir string, words ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), words[0], words[1:]...)
	cmd.Dir = dir
	text, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", strings.Join(words, " "), err, text)
	}
	return string(text)
}

// A machine is an empty root folder that dpkg installs into.
type machine struct {
	t    *testing.T
	root string
}

const (
	unitFile   = "/lib/systemd/system/peeredge.service"
	configFile = "/etc/peeredge/Caddyfile"
)

func newMachine(t *testing.T) machine {
	m := machine{t, t.TempDir()}
	for _, dir := range []string{"/var/lib/dpkg", "/var/log", "/tmp"} {
		check(t, os.MkdirAll(m.root+dir, 0o755))
	}
	return m
}

func (m machine) dpkg(args ...string) string {
	m.t.Helper()
	return tool(m.t, m.root, append([]string{"unshare", "-r", "dpkg", "--root=" + m.root, "--log=" + m.root + "/var/log/dpkg.log",
		"--force-script-chrootless", "--force-depends"}, args...)...)
}

func (m machine) read(name string) string {
	m.t.Helper()
	text, err := os.ReadFile(m.root + name)
	check(m.t, err)
	return string(text)
}

func (m machine) has(name string) bool {
	_, err := os.Lstat(m.root + name)
	return err == nil
}

func (m machine) setting(name string) string {
	m.t.Helper()
	return found(m.t, `(?m)^`+name+`=(.*)$`, m.read(unitFile))
}

// command does systemd's part for one of the unit's Exec lines: its user, folders
// and environment, with nothing in sight but the package.
func (m machine) command(setting string) *exec.Cmd {
	for kind, parent := range map[string]string{"State": "/var/lib/", "Cache": "/var/cache/", "Logs": "/var/log/", "Runtime": "/run/"} {
		check(m.t, os.MkdirAll(m.root+parent+m.setting(kind+"Directory"), 0o700))
	}
	user := strings.Split(found(m.t, `(?m)^(`+m.setting("User")+`:.*)$`, m.read("/etc/passwd")), ":")
	id, err := strconv.Atoi(user[2])
	check(m.t, err)
	words, env := strings.Fields(m.setting(setting)), append(strings.Fields(m.setting("Environment")), "HOME="+user[5])
	return &exec.Cmd{Path: words[0], Args: words, Dir: "/", Env: env, SysProcAttr: &syscall.SysProcAttr{
		Chroot: m.root, Cloneflags: syscall.CLONE_NEWUSER, Pdeathsig: syscall.SIGKILL,
		UidMappings: []syscall.SysProcIDMap{{ContainerID: id, HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{ContainerID: id, HostID: os.Getgid(), Size: 1}},
	}}
}

// start returns once the service has said that it is ready, as Type=notify wants.
func (m machine) start(c *caddy) {
	equal(m.t, "type", m.setting("Type"), "notify")
	cmd := m.command("ExecStart")
	notices, err := net.ListenPacket("unixgram", "@peeredge-"+rand.Text())
	check(m.t, err)
	m.t.Cleanup(func() { notices.Close() })
	cmd.Env = append(cmd.Env, "NOTIFY_SOCKET="+notices.LocalAddr().String())
	c.launch(cmd, "serving initial configuration")
	check(m.t, notices.SetDeadline(time.Now().Add(patience)))
	for notice := make([]byte, 1024); !strings.Contains(string(notice), "READY=1"); {
		_, _, err := notices.ReadFrom(notice)
		check(m.t, err)
	}
}

// The other systems' binaries cannot run here, but what differs for them must compile.
func TestTheCodeCompilesForMacOSAndWindows(t *testing.T) {
	for _, system := range []string{"darwin", "windows"} {
		tool(t, "..", "env", "CGO_ENABLED=0", "GOOS="+system, "go", "build", "./segstore/...", "./tracker", "./internal/edge", "./internal/stats", "./internal/stun")
	}
}

func TestDist(t *testing.T) {
	dist := t.TempDir()
	tool(t, "..", "env", "DIST="+dist, "VERSION=v1.0.0-rc1", "scripts/dist.sh", "linux/"+runtime.GOARCH)
	name, deb := "peeredge_1.0.0~rc1_linux_"+runtime.GOARCH, filepath.Join(dist, "peeredge_1.0.0~rc1_"+runtime.GOARCH+".deb")
	contains(t, tool(t, dist, "sha256sum", "--check", "SHA256SUMS"), name+".tar.gz: OK", ".deb: OK")
	tool(t, dist, "tar", "-xf", name+".tar.gz")
	unpacked := filepath.Join(dist, name)

	t.Run("the archive holds a static binary and its libraries' licences", func(t *testing.T) {
		binary, err := elf.Open(filepath.Join(unpacked, "caddy"))
		check(t, err)
		defer binary.Close()
		equal(t, "has a dynamic section", binary.Section(".dynamic") != nil, false)
		contains(t, tool(t, unpacked, "./caddy", "list-modules"), "http.handlers.peeredge")
		contains(t, tool(t, unpacked, "grep", "=====", "THIRD-PARTY-LICENSES"), "caddyserver/caddy/v2@", "pion/webrtc/v4@", "===== hls.js 1.")
		for _, file := range []string{"caddy", "THIRD-PARTY-LICENSES"} {
			tool(t, unpacked, "grep", "-q", "Copyright (c) 2017 Dailymotion", file)
		}
	})

	t.Run("lintian and systemd find no fault", func(t *testing.T) {
		tool(t, dist, "lintian", "--allow-root", "--fail-on", "error,warning", deb)
		m := newMachine(t)
		m.dpkg("--install", deb)
		check(t, os.WriteFile(m.root+"/lib/systemd/system/sysinit.target", []byte("[Unit]\n"), 0o644))
		equal(t, "complaints", tool(t, dist, "systemd-analyze", "verify", "--man=no", "--root="+m.root, m.root+unitFile), "")
	})

	t.Run("the package serves, upgrades and purges", func(t *testing.T) {
		tool(t, "..", "env", "SOURCE_DATE_EPOCH=0", "packaging/deb/build.sh", unpacked, "1.0.0", runtime.GOARCH, dist)
		wantALifeCycle(t, deb, strings.Replace(deb, "~rc1", "", 1))
	})
}

func wantALifeCycle(t *testing.T, deb, laterDeb string) {
	m, f := newMachine(t), film("", "/film")
	o, c, stunPort, dashboard := newOrigin(t, f.ServeHTTP), newCaddy(t), freePort(t), ":"+strconv.Itoa(freePort(t))
	contains(t, m.dpkg("--install", deb), "Edit "+configFile)
	equal(t, "paths of Debian's caddy", regexp.MustCompile(`(?m)/caddy(\.service)?$`).FindString(m.dpkg("--listfiles", "peeredge")), "")
	config := strings.NewReplacer("http://localhost:8080 {", c.url+" {\nbind 127.0.0.1", "localhost:9000", o.address(),
		":3478", loopback(stunPort), ":2020", dashboard).Replace(m.read(configFile))
	check(t, os.WriteFile(m.root+configFile, []byte(config), 0o644))

	m.start(c)
	wantPrefetch(t, o, c.url+"/film", "/film", f)
	wantSharing(t, c, f)
	wantSTUN(t, stunPort)
	contains(t, get(t, "http://localhost"+dashboard+"/stats.json").text(), `"offload"`)
	storedFile(t, m.root+"/var/cache/peeredge", f["/film/seg0.ts"])
	if text, err := m.command("ExecReload").CombinedOutput(); err != nil {
		t.Fatalf("reload: %v\n%s", err, text)
	}
	lacks(t, c.log.String(), `"level":"error"`)

	lacks(t, m.dpkg("--install", laterDeb), "downgrading", "Edit ")
	equal(t, "config after an upgrade", m.read(configFile), config)
	c.kill()
	m.start(c)
	get(t, c.url+"/film/seg0.ts").is(f["/film/seg0.ts"]).hit()
	c.kill()

	m.dpkg("--remove", "peeredge")
	equal(t, "binary after removal", m.has("/usr/bin/caddy-peeredge"), false)
	kept := []string{configFile, "/var/lib/peeredge/caddy", "/var/cache/peeredge/v1"}
	for _, name := range kept {
		equal(t, name+" after removal", m.has(name), true)
	}
	m.dpkg("--purge", "peeredge")
	for _, name := range kept {
		equal(t, name+" after a purge", m.has(filepath.Dir(name)), false)
	}
}
