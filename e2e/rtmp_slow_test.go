//go:build slow

package e2e

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"
	"time"
)

const rtmpConfig = `load_module /usr/lib/nginx/modules/ngx_rtmp_module.so;
daemon off;
user root;
pid nginx.pid;
events {}
rtmp {
	access_log off;
	server {
		listen %[1]s;
		application live {
			live on;
			hls on;
			hls_path %[3]s/hls;
			hls_fragment 1s;
			hls_playlist_length 6s;
		}
	}
}
http {
	access_log off;
	client_body_temp_path tmp;
	proxy_temp_path tmp;
	fastcgi_temp_path tmp;
	uwsgi_temp_path tmp;
	scgi_temp_path tmp;
	server {
		listen %[2]s;
		root %[3]s;
		types { application/vnd.apple.mpegurl m3u8; video/mp2t ts; }
		add_header Cache-Control no-cache;
	}
}
`

// startRTMP runs Debian's nginx-rtmp, and returns its RTMP and HTTP addresses.
func startRTMP(t *testing.T) (ingest, web string) {
	t.Helper()
	dir, ingest, web := t.TempDir(), loopback(freePort(t)), loopback(freePort(t))
	config := filepath.Join(dir, "nginx.conf")
	check(t, os.WriteFile(config, fmt.Appendf(nil, rtmpConfig, ingest, web, dir), 0o600))
	cmd := exec.CommandContext(t.Context(), "/usr/sbin/nginx", "-p", dir, "-c", config, "-e", "stderr")
	cmd.Stderr, cmd.SysProcAttr = new(output), withParent()
	cmd.Cancel = func() error { return cmd.Process.Signal(os.Interrupt) } // so that it ends its workers
	check(t, cmd.Start())
	t.Cleanup(func() {
		if cmd.Wait(); t.Failed() {
			t.Log(cmd.Stderr)
		}
	})
	eventually(t, "nginx to listen", func() bool {
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", ingest)
		return err == nil && conn.Close() == nil
	})
	return ingest, web
}

var rtmpSegment = regexp.MustCompile(`show-\d+\.ts`)

func TestNginxRTMPReusesNamesForEachBroadcast(t *testing.T) {
	t.Parallel()
	ingest, web := startRTMP(t)
	// One edge is polled throughout. The other sees neither the 404 nor the show's first seconds.
	watched, neglected := serve(t, peeredge("ttl 1h"), "reverse_proxy "+web), serve(t, peeredge("ttl 1h"), "reverse_proxy "+web)
	plain := serve(t, peeredge(), "reverse_proxy "+web) // no-cache needs no option
	const list = "/hls/show.m3u8"

	// compare returns the segments that an edge lists, each of which it must serve as nginx does.
	compare := func(c *caddy) []string {
		names := rtmpSegment.FindAllString(get(t, c.url+list).text(), -1)
		for _, name := range names {
			if direct := get(t, "http://"+web+"/hls/"+name); direct.StatusCode == http.StatusOK {
				get(t, c.url+"/hls/"+name).is(direct.body)
			}
		}
		return names
	}
	publish := func(picture string, edges ...*caddy) {
		cmd := ffmpegIn(t, "", "-re -f lavfi -i "+picture+"=size=160x90:rate=25 -t 6 -c:v libx264 -preset ultrafast -pix_fmt yuv420p -g 25 -f flv rtmp://"+ingest+"/live/show")
		done := make(chan error, 1)
		go func() { done <- cmd.Run() }()
		for ; len(done) == 0; time.Sleep(200 * time.Millisecond) {
			for _, c := range edges {
				compare(c)
			}
		}
		check(t, <-done)
		for _, c := range []*caddy{watched, neglected, plain} {
			names := compare(c)
			if len(names) < 4 || names[0] != "show-0.ts" {
				t.Fatalf("the broadcast of %s lists %q, want four or more from show-0.ts", picture, names)
			}
			warm(t, c.url+"/hls/"+names[3], get(t, "http://"+web+"/hls/"+names[3]).body).ticket()
		}
	}

	publish("testsrc", watched, neglected, plain)
	for deadline := time.Now().Add(time.Minute); get(t, watched.url+list).StatusCode != http.StatusNotFound; time.Sleep(200 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("nginx never removed the playlist")
		}
	}
	publish("smptebars", watched, plain)
}
