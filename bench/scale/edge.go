//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/peeredge/peeredge/bench/internal/rig"
)

// The edge has one core, and this process, with its viewers, another.
const edgeCore, ownCore = "0", "1"

// pin moves all of this process to its own core, until unpin is called.
func pin() (unpin func(), err error) {
	if runtime.NumCPU() < 2 {
		return nil, errors.New("this needs two cores: one for the edge, and one for its viewers")
	}
	move := func(cores string) error {
		return exec.Command("taskset", "--all-tasks", "--cpu-list", "--pid", cores, strconv.Itoa(os.Getpid())).Run()
	}
	before := runtime.GOMAXPROCS(1)
	return func() {
		runtime.GOMAXPROCS(before)
		_ = move("0-" + strconv.Itoa(runtime.NumCPU()-1)) // it worked a moment ago
	}, move(ownCore)
}

// edge is a Caddy on one core, with its admin endpoint.
type edge struct {
	*rig.Process
	admin string
}

func startEdge(ctx context.Context, dir string, o *origin, options string) (*edge, error) {
	admin, err := rig.FreeAddress()
	if err != nil {
		return nil, err
	}
	directives := "peeredge {\nstun off\n" + options + "\n}\nreverse_proxy " + o.address()
	process, err := rig.Site{Dir: dir, Core: edgeCore}.Caddy(ctx, directives, admin)
	return &edge{process, admin}, err
}

// liveBytes asks the Go runtime for the heap and the stacks that are in use after a collection.
func (e *edge) liveBytes(ctx context.Context) (total int64, err error) {
	text, err := rig.Get(ctx, http.DefaultClient, "http://"+e.admin+"/debug/pprof/heap?gc=1&debug=1")
	for _, name := range []string{"\n# HeapInuse = ", "\n# Stack = "} {
		if err == nil {
			var n int64
			_, rest, _ := strings.Cut(string(text), name)
			_, err = fmt.Sscan(rest, &n)
			total += n
		}
	}
	return total, err
}

func (e *edge) saveProfile(ctx context.Context, kind, name string) {
	data, err := rig.Get(ctx, http.DefaultClient, "http://"+e.admin+"/debug/pprof/"+kind)
	if err == nil {
		err = os.WriteFile(filepath.Join(*profile, name), data, 0o644)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "-profile:", err)
	}
}

// index is a redis-server on the viewers' core.
type index struct {
	*rig.Process
	client *redis.Client
}

func startRedis(ctx context.Context, dir string) (*index, error) {
	process, err := rig.Site{Dir: dir}.Redis(ctx)
	if err != nil {
		return nil, err
	}
	return &index{process, redis.NewClient(&redis.Options{Addr: process.Address})}, nil
}

func (x *index) close() {
	_ = x.client.Close() // the server goes next
	x.Stop()
}

func (x *index) commands(ctx context.Context) (int64, error) {
	info := x.client.InfoMap(ctx, "stats")
	if err := info.Err(); err != nil {
		return 0, err
	}
	return strconv.ParseInt(info.Item("Stats", "total_commands_processed"), 10, 64)
}
