package stats

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"go.uber.org/zap"
)

const (
	historyVersion = 1
	saveEvery      = 30 * time.Second
	// maxProcesses may keep their histories in one folder.
	maxProcesses = 16
)

// savedRanges have the live one too, since most restarts are quicker than it is long.
var savedRanges = []Range{Live, Hour, Day, Month}

// saved is the history's file.
type saved struct {
	Version  int               `json:"version"`
	Edge     string            `json:"edge"`
	Series   series            `json:"series"`
	Streams  map[string]series `json:"streams"`
	Hidden   []string          `json:"hidden,omitempty"`
	NameKey  nameKey           `json:"nameKey,omitempty"`
	Cohorts  map[string]series `json:"cohorts,omitempty"`
	Findings []finding         `json:"findings,omitempty"`
	// PackedNames are those of the counts that its steps hold packed.
	PackedNames []string `json:"packedNames,omitempty"`
}

// history is a file that this process alone writes.
type history struct {
	path string
	lock *os.File
	// failing spares the log all warnings but the first.
	failing bool
}

// Keep adds the history in dir to the figures, and from then on saves them there. Later
// calls do nothing. A folder that cannot be used is a warning: playback comes first.
func (s *Stats) Keep(dir string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.history != nil {
		return
	}
	h, err := claim(dir)
	if err == nil {
		if err = s.load(h.path); err != nil {
			_ = h.lock.Close()
		}
	}
	if err != nil {
		s.logger.Warn("the dashboard's history will not outlast this process: make its folder readable and writable, and reload",
			zap.String("folder", dir), zap.Error(err))
		return
	}
	s.history = h
	s.every(saveEvery, func() {
		err := s.save(h)
		if err != nil && !h.failing {
			s.logger.Warn("the dashboard's history cannot be saved: check the disk's room and the folder's rights", zap.Error(err))
		}
		h.failing = err != nil
	})
}

var errLocked = errors.New("other processes use all of its history files")

// claim takes the first file in dir that no other process has.
func claim(dir string) (*history, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	for n := 1; n <= maxProcesses; n++ {
		name := filepath.Join(dir, "history")
		if n > 1 {
			name += "-" + strconv.Itoa(n)
		}
		if file, err := lock(name + ".lock"); !errors.Is(err, errLocked) {
			return &history{path: name + ".json", lock: file}, err
		}
	}
	return nil, errLocked
}

// load sets a file aside that it cannot understand. It needs s.mu.
func (s *Stats) load(path string) error {
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	old, cause := parseHistory(text)
	if cause != nil {
		aside := path + ".unread-" + time.Now().UTC().Format("20060102T150405.000")
		if err := os.Rename(path, aside); err != nil {
			return errors.Join(cause, err)
		}
		s.logger.Warn("the dashboard's history cannot be read, so it starts anew: to go back, stop Caddy, mend the old file and give it its name again",
			zap.String("file", path), zap.String("kept_as", aside), zap.Error(cause))
		return nil
	}
	s.id = cmp.Or(old.Edge, s.id)
	s.useKey(old.NameKey)
	for _, prefix := range old.Hidden {
		s.hidden = append(s.hidden, s.key.upgrade(prefix))
	}
	s.hidden = s.hidden[:min(len(s.hidden), maxHidden)]
	s.series.merge(old.Series, allCounts)
	s.cohorts.restore(old.Cohorts)
	s.restoreFindings(old.Findings, time.Now())
	for name, own := range old.Streams {
		s.named(s.key.upgrade(strings.Map(printable, name))).series.merge(own, streamCounts)
	}
	return nil
}

func parseHistory(text []byte) (old saved, err error) {
	text = bytes.TrimPrefix(text, []byte("\uFEFF"))
	var head struct{ Version int }
	if err := json.Unmarshal(text, &head); err != nil {
		return old, err
	}
	if head.Version != historyVersion {
		return old, fmt.Errorf("it has version %d, and this release reads %d", head.Version, historyVersion)
	}
	err = json.Unmarshal(text, &old)
	packingOf(old.PackedNames).unpackSteps(old.steps())
	return old, err
}

func (s *Stats) save(h *history) error {
	now := time.Now()
	s.mu.Lock()
	s.flush(now)
	if !s.unsaved && !h.failing {
		s.mu.Unlock()
		return nil
	}
	s.unsaved = false
	file := saved{historyVersion, s.id, s.series.copyAt(now, savedRanges...), map[string]series{}, s.hidden, s.key, s.cohorts.history(now), s.findingsAt(now), packedNames}
	for name, st := range s.streams {
		if own := st.series.copyAt(now, savedRanges...); len(own) > 0 {
			file.Streams[name] = own
		}
	}
	s.mu.Unlock()

	packSteps(file.steps())
	text, err := json.Marshal(file)
	if err != nil {
		return err
	}
	return replaceFile(h.path, text)
}

// replaceFile leaves either the old text or the new, whenever the process dies.
func replaceFile(path string, text []byte) error {
	file, err := os.OpenFile(path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(text)
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		_ = os.Remove(file.Name())
		return err
	}
	return os.Rename(file.Name(), path)
}

func (s *Stats) closeHistory() error {
	s.mu.Lock()
	h := s.history
	s.history = nil
	s.mu.Unlock()
	if h == nil {
		return nil
	}
	if err := errors.Join(s.save(h), h.lock.Close()); err != nil {
		return fmt.Errorf("saving the dashboard's history: %w", err)
	}
	return nil
}
