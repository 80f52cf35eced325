//go:build linux

package rig

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
)

// A Site is what a server is told.
type Site struct {
	// Dir holds the configuration, the log and the cache. It is made if missing.
	Dir string
	// Origin is the origin's host and port.
	Origin string
	// Address is where Caddy listens. Empty means a free port.
	Address string
	// Core is the one core that the server may use. Empty means any.
	Core string
	// Certificate is a PEM file with the key. With one, the site is HTTPS.
	Certificate string
}

// Tool returns the path of a program, or says how to get it.
func Tool(name string) (string, error) {
	// Debian keeps servers in sbin, which is not on an ordinary user's PATH.
	for _, candidate := range []string{name, "/usr/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("%s is missing: run scripts/need.sh %s", name, name)
}

// Caddy starts $CADDY, or else bin/caddy, with directives as its site block.
// An empty admin address turns the admin API off.
func (s Site) Caddy(ctx context.Context, directives, admin string) (*Process, error) {
	binary, err := exec.LookPath(cmp.Or(os.Getenv("CADDY"), "bin/caddy"))
	if err != nil {
		return nil, fmt.Errorf("%w: run make build, or set CADDY", err)
	}
	address, err := FreeAddress()
	if err != nil {
		return nil, err
	}
	address = cmp.Or(s.Address, address)
	host, port, _ := net.SplitHostPort(address)
	scheme := "http"
	if s.Certificate != "" {
		scheme = "https"
		directives = fmt.Sprintf("tls %[1]q %[1]q\n%s", s.Certificate, directives)
	}
	config, err := s.write("Caddyfile", fmt.Sprintf(`{
	admin %s
	auto_https off
	persist_config off
}
%s://:%s {
	bind %s
	%s
}
`, cmp.Or(admin, "off"), scheme, port, host, directives))
	if err != nil {
		return nil, err
	}
	return s.start(ctx, address, binary, "run", "--config", config)
}

// Nginx starts nginx as a caching proxy with one worker.
func (s Site) Nginx(ctx context.Context) (*Process, error) {
	binary, err := Tool("nginx")
	if err != nil {
		return nil, err
	}
	address, err := FreeAddress()
	if err != nil {
		return nil, err
	}
	var user, secure string
	if os.Geteuid() == 0 {
		user = "user root;" // the default user could not enter Dir
	}
	if s.Certificate != "" {
		// Caddy chooses this cipher too. OpenSSL's own choice, AES-256, is slower.
		secure = fmt.Sprintf(` ssl http2;
		ssl_certificate %[1]q;
		ssl_certificate_key %[1]q;
		ssl_protocols TLSv1.3;
		ssl_conf_command Ciphersuites TLS_AES_128_GCM_SHA256`, s.Certificate)
	}
	config, err := s.write("nginx.conf", fmt.Sprintf(nginxConfig, user, s.Origin, address+secure))
	if err != nil {
		return nil, err
	}
	return s.start(ctx, address, binary, "-p", s.Dir, "-c", config, "-e", "stderr")
}

const nginxConfig = `%s
daemon off;
pid nginx.pid;
worker_processes 1;
worker_rlimit_nofile 4096;
events { worker_connections 2048; }
http {
	access_log off;
	sendfile on;
	tcp_nopush on;
	keepalive_requests 100000000;
	open_file_cache max=1000;

	client_body_temp_path body;
	proxy_temp_path proxy;
	fastcgi_temp_path fastcgi;
	uwsgi_temp_path uwsgi;
	scgi_temp_path scgi;
	proxy_cache_path cache levels=1:2 keys_zone=media:32m max_size=10g inactive=1d use_temp_path=off;

	upstream origin {
		server %s;
		keepalive 128;
	}
	server {
		listen %s;
		location / {
			proxy_pass http://origin;
			proxy_http_version 1.1;
			proxy_set_header Connection "";
			proxy_set_header Host $http_host;
			proxy_buffers 16 64k;
			proxy_cache media;
			proxy_cache_lock on;
			proxy_cache_revalidate on;
			add_header X-Cache $upstream_cache_status;
		}
	}
}
`

// Varnish starts Varnish with its built-in rules and the given flags. It has no TLS.
func (s Site) Varnish(ctx context.Context, flags ...string) (*Process, error) {
	binary, err := Tool("varnishd")
	if err != nil {
		return nil, err
	}
	address, err := FreeAddress()
	if err != nil {
		return nil, err
	}
	command := []string{binary, "-F", "-j", "none", "-T", "none", "-n", s.Dir, "-a", address, "-b", s.Origin}
	return s.start(ctx, address, append(command, flags...)...)
}

// Redis starts a redis-server that keeps nothing on disk.
func (s Site) Redis(ctx context.Context) (*Process, error) {
	binary, err := Tool("redis-server")
	if err != nil {
		return nil, err
	}
	address, err := FreeAddress()
	if err != nil {
		return nil, err
	}
	host, port, _ := net.SplitHostPort(address)
	return s.start(ctx, address, binary, "--bind", host, "--port", port, "--save", "", "--dir", s.Dir)
}

func (s Site) write(name, text string) (path string, err error) {
	if err := os.MkdirAll(s.Dir, 0o700); err != nil {
		return "", err
	}
	path = filepath.Join(s.Dir, name)
	return path, os.WriteFile(path, []byte(text), 0o600)
}

func (s Site) start(ctx context.Context, address string, command ...string) (*Process, error) {
	if err := os.MkdirAll(s.Dir, 0o700); err != nil {
		return nil, err
	}
	if s.Core != "" {
		command = append([]string{"taskset", "--cpu-list", s.Core}, command...)
	}
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Env = append(os.Environ(), "XDG_DATA_HOME="+s.Dir, "XDG_CONFIG_HOME="+s.Dir)
	return Start(ctx, cmd, s.Dir, address)
}
