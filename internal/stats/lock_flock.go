//go:build unix && !solaris && !aix

package stats

import (
	"errors"
	"os"
	"syscall"
)

// lock opens a file that no other process can lock until it is closed.
func lock(path string) (*os.File, error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	// A file system without locks gives other errors, and is used all the same.
	if errors.Is(syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB), syscall.EWOULDBLOCK) {
		_ = file.Close()
		return nil, errLocked
	}
	return file, nil
}
