package caddymodule

import (
	"bytes"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"go.uber.org/zap"
)

const (
	purgeMarkFile    = "purges.json"
	purgeMarkVersion = 1
	// clockSlack is by how much this machine's clock may be ahead of Redis's.
	clockSlack = time.Minute
)

// A purgeMark says how far a cache has followed the shared purges. With it an edge
// that starts applies those that it missed, and does not repeat the others.
type purgeMark struct {
	// floor is what the mark said at the start.
	floor  time.Time
	dir    string
	logger *zap.Logger

	Version int       `json:"version"`
	Through time.Time `json:"through"`
}

// openPurgeMark takes "" for a cache without a disk.
func openPurgeMark(dir string, logger *zap.Logger) *purgeMark {
	m, err := &purgeMark{dir: dir, logger: logger}, fs.ErrNotExist
	var text []byte
	if dir != "" {
		text, err = os.ReadFile(filepath.Join(dir, purgeMarkFile))
	}
	if errors.Is(err, fs.ErrNotExist) {
		m.advance(time.Now().Add(-clockSlack))
	} else if json.Unmarshal(bytes.TrimPrefix(text, []byte("\uFEFF")), m) != nil || m.Version != purgeMarkVersion {
		m.Through = time.Time{} // to purge again is safe
	}
	m.floor = m.Through
	return m
}

func (m *purgeMark) advance(to time.Time) {
	if !to.After(m.Through) {
		return
	}
	if m.Version, m.Through = purgeMarkVersion, to; m.dir == "" {
		return
	}
	text, _ := json.Marshal(m) // a number and a time
	err := os.MkdirAll(m.dir, 0o700)
	if err == nil {
		err = os.WriteFile(filepath.Join(m.dir, purgeMarkFile), text, 0o600)
	}
	if err != nil {
		m.logger.Warn("cannot note how far this cache has followed the shared purges", zap.Error(err))
	}
}
