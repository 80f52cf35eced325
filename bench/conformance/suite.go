//go:build linux

package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/peeredge/peeredge/bench/internal/rig"
)

const (
	suiteDir = "node_modules/http-cache-tests"

	// The suite takes about 20 seconds, and waits for ever on a reply that never comes.
	suiteTimeout = 3 * time.Minute
)

// A verdict is the outcome of one test, as score.mjs prints it.
type verdict struct {
	ID      string `json:"id"`
	Name    string `json:"name"`
	Kind    string `json:"kind"`    // required, optimal or check
	Failure string `json:"failure"` // empty for a pass
}

type verdicts []verdict

func (vs verdicts) count(kind string) (passed, total int) {
	for _, v := range vs {
		if v.Kind == kind {
			total++
			if v.Failure == "" {
				passed++
			}
		}
	}
	return passed, total
}

func startOrigin(ctx context.Context, dir string) (*rig.Process, error) {
	if _, err := os.Stat(suiteDir); err != nil {
		return nil, fmt.Errorf("%w: run npm ci, and start from the top of the repository", err)
	}
	address, err := rig.FreeAddress()
	if err != nil {
		return nil, err
	}
	_, port, _ := net.SplitHostPort(address)
	cmd := exec.Command("node", "--import", "../../bench/conformance/loopback.mjs", "server/server.mjs")
	cmd.Dir = suiteDir
	cmd.Env = append(os.Environ(),
		"npm_config_protocol=http", "npm_config_port="+port, "npm_config_pidfile="+filepath.Join(dir, "origin.pid"))
	return rig.Start(ctx, cmd, dir, address)
}

// runSuite returns the raw results of all tests, or the transcript of the one with the given id.
func runSuite(ctx context.Context, address, id string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, suiteTimeout)
	defer cancel()
	cmd := exec.CommandContext(ctx, "node", "--no-warnings", "cli.mjs")
	cmd.Dir, cmd.Stderr = suiteDir, os.Stderr
	// The suite takes an empty npm_config_id for unset, and then needs the package's default.
	cmd.Env = append(os.Environ(), "npm_config_base=http://"+address, "npm_config_id="+id, "npm_package_config_id=")
	output, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("running the suite: %w", err)
	}
	return output, nil
}

func score(ctx context.Context, results []byte) (verdicts, error) {
	cmd := exec.CommandContext(ctx, "node", "--no-warnings", "bench/conformance/score.mjs")
	cmd.Stdin, cmd.Stderr = bytes.NewReader(results), os.Stderr
	output, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("scoring the results: %w", err)
	}
	var vs verdicts
	err = json.Unmarshal(output, &vs)
	return vs, err
}
