// Package e2e tests the built binary as an operator runs it: the one at $CADDY,
// or bin/caddy. It must not import Caddy, so that it builds in seconds.
package e2e

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// patience bounds every wait. Only a test that fails comes near it.
const patience = 60 * time.Second

var executable string

func TestMain(m *testing.M) {
	var err error
	if executable, err = filepath.Abs(cmp.Or(os.Getenv("CADDY"), "../bin/caddy")); err == nil {
		_, err = os.Stat(executable)
	}
	if err != nil {
		fmt.Fprintf(os.Stderr, "no Caddy to test: run `make build`, or set CADDY: %v\n", err)
		os.Exit(1)
	}
	os.Exit(m.Run())
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("want %q in:\n%s", part, text)
		}
	}
}

func lacks(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(text, part) {
			t.Errorf("want no %q in:\n%s", part, text)
		}
	}
}
