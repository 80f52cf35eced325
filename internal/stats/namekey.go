package stats

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"
)

// A nameKey is the secret behind stand-ins. Without it, nobody can test a guess at a token.
// It starts with the time when it was made, so the oldest of several sorts first.
type nameKey string

func newNameKey() nameKey {
	return nameKey(time.Now().UTC().Format("20060102T150405.000000000-") + rand.Text())
}

// standIn returns what is shown in place of text.
func (k nameKey) standIn(text string) string {
	sum := sha256.Sum256([]byte(text))
	return k.seal(hex.EncodeToString(sum[:3]))
}

// seal takes the six digits that the first release showed, so that its names can be upgraded.
func (k nameKey) seal(digits string) string {
	mac := hmac.New(sha256.New, []byte(k))
	mac.Write([]byte(digits))
	return elided + hex.EncodeToString(mac.Sum(nil)[:4])
}

var unsealed = regexp.MustCompile(`^…([0-9a-f]{6})(\.\w+)?$`)

// upgrade turns a name of the first release into today's name for the same stream.
func (k nameKey) upgrade(name string) string {
	parts := strings.Split(name, "/")
	for i, part := range parts {
		if found := unsealed.FindStringSubmatch(part); found != nil {
			parts[i] = k.seal(found[1]) + found[2]
		}
	}
	return strings.Join(parts, "/")
}

// upgradeStatement returns a copy of another edge's statement with today's names.
func (k nameKey) upgradeStatement(d *statement) *statement {
	upgraded := *d
	upgraded.Streams, upgraded.Findings = map[string]*streamStatement{}, slices.Clone(d.Findings)
	for name, own := range d.Streams {
		upgraded.Streams[k.upgrade(name)] = own
	}
	for i := range upgraded.Findings {
		upgraded.Findings[i].Subject = k.upgrade(upgraded.Findings[i].Subject)
	}
	return &upgraded
}

func (s *Counters) currentKey() nameKey {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.key
}

// useKey renames the streams that were played under the former key. It needs s.mu.
func (s *Counters) useKey(key nameKey) {
	if key == "" || key == s.key {
		return
	}
	s.key, s.unsaved = key, true
	for _, st := range slices.Collect(maps.Values(s.streams)) {
		if name := s.hide(key.conceal(st.host, st.path)); st.path != "" && name != st.name {
			delete(s.streams, st.name) // which leaves room for its heir
			s.retire(st, s.namedFor(name, st.host, st.path))
		}
	}
}

// namedFor is named for a stream whose URL is known. It needs s.mu.
func (s *Counters) namedFor(name, host, path string) *Stream {
	st := s.named(name)
	if st != s.other && st.path == "" {
		st.host, st.path = strings.Clone(host), strings.Clone(path)
	}
	return st
}
