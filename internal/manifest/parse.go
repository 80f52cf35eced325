package manifest

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"hash/crc32"
	"hash/maphash"
	"io"
	"maps"
	"net/url"
	"slices"
	"time"
)

// Options adjusts Parse.
type Options struct {
	Limits Limits
	// Now stands in for the availabilityStartTime of a dynamic MPD that lacks one.
	Now time.Time
	// Imports holds the variables of the multivariant playlist, for EXT-X-DEFINE:IMPORT.
	Imports map[string]string
}

// fallbackTarget serves a live manifest that has neither a target nor a segment yet.
const fallbackTarget = 2 * time.Second

var fingerprintSeed = maphash.MakeSeed()

// Parse reads a manifest whose address is base. Data may be gzipped, as some
// origins send it unasked. The result shares no memory with data.
func Parse(data []byte, base *url.URL, opts Options) (*Manifest, error) {
	b := &budget{Limits: opts.Limits.withDefaults()}
	data, text, marked, err := decodeBody(data, b.Bytes)
	if err != nil {
		return nil, err
	}
	if base == nil {
		base = &url.URL{}
	}

	var m *Manifest
	switch formatOf(text) {
	case HLS:
		m, err = parseHLS(text, base, opts.Imports, b)
	case DASH:
		m, err = parseDASH(text, marked, base, opts.Now, b)
	case patchFormat:
		if _, err = ParsePatch(data, opts.Limits); err == nil {
			err = fmt.Errorf("%w: it is a well-formed MPD patch; give the MPD that it belongs to", ErrNotManifest)
		}
	default:
		err = fmt.Errorf("%w: want #EXTM3U or <MPD> at the start, found %.24q", ErrNotManifest, text)
	}
	if err != nil {
		return nil, err
	}
	if m.Live && m.TargetDuration <= 0 {
		m.TargetDuration = fallbackTarget
	}
	m.Fingerprint, m.Checksum = fingerprint(data, base, m.Variables), crc32.ChecksumIEEE(data)
	return m, nil
}

// decodeBody returns data inflated, and what decodeUnicode makes of that.
func decodeBody(data []byte, limit int64) (plain, text []byte, marked bool, err error) {
	if plain, err = gunzip(data, limit); err != nil {
		return nil, nil, false, err
	}
	if int64(len(plain)) > limit {
		return nil, nil, false, fmt.Errorf("%w: more than %d bytes; shorten it or raise the limit", ErrTooLarge, limit)
	}
	text, marked, err = decodeUnicode(plain)
	return plain, text, marked, err
}

// gunzip inflates data if it is gzipped, up to one byte more than limit.
func gunzip(data []byte, limit int64) ([]byte, error) {
	if !hasPrefix(data, "\x1f\x8b") {
		return data, nil
	}
	r, err := gzip.NewReader(bytes.NewReader(data))
	if err == nil {
		data, err = io.ReadAll(io.LimitReader(r, clamp(limit)+1))
	}
	if err != nil {
		return nil, malformed("broken gzip (%v); is it cut short?", err)
	}
	return data, nil
}

func fingerprint(data []byte, base *url.URL, variables map[string]string) uint64 {
	var h maphash.Hash
	h.SetSeed(fingerprintSeed)
	_, _ = h.Write(data)
	_, _ = h.WriteString("\x00" + base.String())
	for _, name := range slices.Sorted(maps.Keys(variables)) {
		_, _ = h.WriteString("\x00" + name + "\x00" + variables[name])
	}
	return h.Sum64()
}

func (m *Manifest) addEncryption(method string) {
	const maxMethods = 16
	if method != "" && len(m.Encryption) < maxMethods && !slices.Contains(m.Encryption, method) {
		m.Encryption = append(m.Encryption, method)
	}
}
