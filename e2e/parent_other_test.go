//go:build !linux

package e2e

import "syscall"

// withParent has no means here: only a test's cleanup stops its processes.
func withParent() *syscall.SysProcAttr { return nil }
