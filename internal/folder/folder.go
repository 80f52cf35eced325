// Package folder finds the streams in a folder of files: the manifests that no other
// manifest there lists. It must not know Caddy, or the address that serves the folder.
package folder

import (
	"bytes"
	"context"
	"io"
	"io/fs"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/peeredge/peeredge/internal/manifest"
)

const (
	// openingBytes is enough to tell a multivariant playlist, which alone is read whole.
	openingBytes     = 16 << 10
	maxPlaylistBytes = 4 << 20
	entriesPerRead   = 1024
)

// A Stream is a top manifest.
type Stream struct {
	// Path starts with a slash, which stands for the folder. It is not escaped.
	Path   string
	Format manifest.Format
}

// Contents is what a search found.
type Contents struct {
	// Streams are sorted by path.
	Streams []Stream
	// PlainVideos counts the files that could be cut into streams.
	PlainVideos int
	// Partial says that the search stopped before it had seen all files.
	Partial bool
}

type search struct {
	Contents
	root        string
	entriesLeft int
	// queue holds the folders still to read, and links the symbolic links to folders.
	queue, links []string
	// visited holds folders by their real names, and listed the paths that manifests list.
	visited, listed map[string]bool
}

// Search reads root level by level, until it has seen maxEntries names or ctx ends. It
// follows symbolic links, and skips hidden names and whatever it cannot read.
func Search(ctx context.Context, root string, maxEntries int) Contents {
	s := search{root: root, entriesLeft: maxEntries, queue: []string{"/"}, visited: map[string]bool{}, listed: map[string]bool{}}
	for len(s.queue) > 0 && !s.Partial {
		next := s.queue[0]
		s.queue = s.queue[1:]
		s.readFolder(ctx, next)
		// Links come last, so that a folder is listed under its own name if it has one here.
		if len(s.queue) == 0 {
			s.queue, s.links = s.links, nil
		}
	}
	s.Streams = slices.DeleteFunc(s.Streams, func(stream Stream) bool { return s.listed[stream.Path] })
	slices.SortFunc(s.Streams, func(a, b Stream) int { return strings.Compare(a.Path, b.Path) })
	return s.Contents
}

func (s *search) onDisk(name string) string { return filepath.Join(s.root, filepath.FromSlash(name)) }

func (s *search) readFolder(ctx context.Context, name string) {
	resolved, err := filepath.EvalSymlinks(s.onDisk(name))
	if err != nil || s.visited[resolved] {
		return
	}
	s.visited[resolved] = true
	dir, err := os.Open(resolved)
	if err != nil {
		return
	}
	defer dir.Close()
	for err == nil {
		var entries []fs.DirEntry
		entries, err = dir.ReadDir(entriesPerRead)
		for _, entry := range entries {
			if s.entriesLeft--; s.entriesLeft < 0 || ctx.Err() != nil {
				s.Partial = true
				return
			}
			if !strings.HasPrefix(entry.Name(), ".") {
				s.visit(path.Join(name, entry.Name()), entry.Type())
			}
		}
	}
}

func (s *search) visit(name string, mode fs.FileMode) {
	if mode&fs.ModeSymlink != 0 {
		target, err := os.Stat(s.onDisk(name))
		if err != nil {
			return
		}
		if mode = target.Mode(); mode.IsDir() {
			s.links = append(s.links, name)
			return
		}
	}
	if mode.IsDir() {
		s.queue = append(s.queue, name)
	}
	if !mode.IsRegular() {
		return
	}
	switch strings.ToLower(path.Ext(name)) {
	case ".m3u8", ".m3u", ".mpd":
		s.readManifest(name)
	case ".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi":
		s.PlainVideos++
	}
}

func (s *search) readManifest(name string) {
	file, err := os.Open(s.onDisk(name))
	if err != nil {
		return
	}
	defer file.Close()
	opening, err := io.ReadAll(io.LimitReader(file, openingBytes))
	if err != nil || !manifest.Sniff(opening) {
		return
	}
	switch {
	case !bytes.Contains(opening, []byte("#EXTM3U")):
		s.Streams = append(s.Streams, Stream{name, manifest.DASH})
	case bytes.Contains(opening, []byte("#EXT-X-")): // a list of songs has no such tag
		s.Streams = append(s.Streams, Stream{name, manifest.HLS})
		if !bytes.Contains(opening, []byte("#EXTINF")) {
			rest, _ := io.ReadAll(io.LimitReader(file, maxPlaylistBytes)) // what is missing lists nothing
			s.noteVariants(name, append(opening, rest...))
		}
	}
}

func (s *search) noteVariants(name string, playlist []byte) {
	base := &url.URL{Scheme: "http", Host: "folder.invalid", Path: name}
	m, err := manifest.Parse(playlist, base, manifest.Options{})
	if err != nil {
		return
	}
	for _, rendition := range m.Renditions {
		if variant, err := url.Parse(rendition.Playlist); err == nil && variant.Host == base.Host && variant.Path != name {
			s.listed[variant.Path] = true
		}
	}
}
