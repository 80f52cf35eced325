//go:build !unix || solaris || aix

package stats

import "os"

// lock takes no lock here, so each process needs a data directory of its own.
func lock(path string) (*os.File, error) { return os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600) }
