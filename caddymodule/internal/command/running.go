package command

import "sync/atomic"

var runsProxy atomic.Bool

// IsProxy reports whether `peeredge proxy` started this process, whose operator then has flags and no Caddyfile.
func IsProxy() bool { return runsProxy.Load() }
