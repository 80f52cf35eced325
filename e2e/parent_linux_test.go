package e2e

import "syscall"

// withParent covers a test that panics or times out, and so runs no cleanup.
func withParent() *syscall.SysProcAttr { return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }
