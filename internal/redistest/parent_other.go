//go:build !linux

package redistest

import "os/exec"

// dieWithParent has no means here: only the test's cleanup stops the server.
func dieWithParent(*exec.Cmd) {}
