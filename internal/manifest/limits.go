package manifest

import (
	"errors"
	"fmt"
)

// Defaults for Limits.
const (
	DefaultBytes    = 16 << 20
	DefaultSegments = 500_000
	DefaultDepth    = 64
)

// Limits bounds the work spent on one manifest. A zero field takes its default.
type Limits struct {
	Bytes    int64 // of the manifest, and again after its variables are replaced
	Segments int   // listed in all renditions together, parts included
	Depth    int   // of nested XML elements
}

// Every error from Parse wraps one of these.
var (
	ErrNotManifest     = errors.New("not an HLS playlist or a DASH MPD")
	ErrMalformed       = errors.New("malformed manifest")
	ErrVariable        = errors.New("undefined variable")
	ErrTooLarge        = errors.New("manifest is too large")
	ErrTooManySegments = errors.New("manifest lists too many segments")
	ErrTooDeep         = errors.New("manifest is nested too deeply")
)

const (
	// A short relative URI grows by the length of its base, so resolved URLs get
	// a multiple of the manifest's own limit.
	urlBytesFactor = 4
	minURLBytes    = 1 << 20
	maxRenditions  = 20_000
)

func (l Limits) withDefaults() Limits {
	if l.Bytes <= 0 {
		l.Bytes = DefaultBytes
	}
	if l.Segments <= 0 {
		l.Segments = DefaultSegments
	}
	if l.Depth <= 0 {
		l.Depth = DefaultDepth
	}
	return l
}

// budget counts what one Parse has produced against its limits.
type budget struct {
	Limits
	segments, others, renditions int64
	urlBytes                     int64
}

func (b *budget) addSegments(n int64) error {
	if n > int64(b.Segments)-b.segments {
		return fmt.Errorf("%w: more than %d; shorten it or raise the limit", ErrTooManySegments, b.Segments)
	}
	b.segments += n
	return nil
}

// addOther counts a key or an init section. Each segment may have one of both.
func (b *budget) addOther() error {
	if b.others++; b.others > 2*int64(b.Segments) || b.others > DefaultSegments {
		return fmt.Errorf("%w: it has more keys and init sections than it may have segments; shorten it", ErrTooManySegments)
	}
	return nil
}

func (b *budget) addRendition() error {
	if b.renditions++; b.renditions > maxRenditions {
		return fmt.Errorf("%w: more than %d renditions; split it", ErrTooLarge, maxRenditions)
	}
	return nil
}

func (b *budget) addURL(length int) error {
	b.urlBytes += int64(length)
	if b.urlBytes > minURLBytes && b.urlBytes/urlBytesFactor > b.Bytes {
		return fmt.Errorf("%w: its absolute URLs take more than %d times the limit of %d bytes; shorten them or raise the limit",
			ErrTooLarge, urlBytesFactor, b.Bytes)
	}
	return nil
}

// resolve makes ref absolute and charges for the result.
func (b *budget) resolve(base address, ref string) (string, error) {
	resolved := base.resolve(ref)
	return resolved, b.addURL(len(resolved))
}

func malformed(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrMalformed, fmt.Sprintf(format, args...))
}
