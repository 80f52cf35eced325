//go:build linux

package rig

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
)

// Main calls run with a scratch folder and a context that Ctrl-C cancels.
// It removes the folder, and exits with status 1 if run fails.
func Main(run func(ctx context.Context, dir string) error) {
	if err := inScratchFolder(run); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func inScratchFolder(run func(ctx context.Context, dir string) error) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	// Not /tmp, which is often memory: the disk caches grow to gigabytes.
	parent, err := filepath.Abs(".cache")
	if err != nil {
		return err
	}
	if err := os.MkdirAll(parent, 0o755); err != nil {
		return err
	}
	dir, err := os.MkdirTemp(parent, "bench-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	return run(ctx, dir)
}
