package segstore

import (
	"context"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"strconv"
	"time"
)

const (
	shardCount       = 256
	temporaryPattern = "fill-*"
	// Another process may share the folder, so a young temporary file may be in use.
	temporaryLifetime = 10 * time.Minute
)

// storedFile is a file whose name is one of ours. Others are never touched.
type storedFile struct {
	fs.DirEntry
	resource uint32
	id       uint64
}

// list yields the files of one shard.
func (d *diskTier) list(shard uint8) iter.Seq[storedFile] {
	return func(yield func(storedFile) bool) {
		entries, _ := os.ReadDir(d.folder(shard)) // a missing folder holds nothing
		for _, entry := range entries {
			name := entry.Name()
			if len(name) != 8+1+16 || name[8] != '-' {
				continue
			}
			resource, err := strconv.ParseUint(name[:8], 16, 32)
			if err != nil {
				continue
			}
			id, err := strconv.ParseUint(name[9:], 16, 64)
			if err == nil && !yield(storedFile{entry, uint32(resource), id}) {
				return
			}
		}
	}
}

// scan counts what earlier runs left, from names and sizes alone.
func (d *diskTier) scan(ctx context.Context) {
	if file := d.spool(); file != nil { // warns now if the folder cannot be written
		_ = file.Close()
		_ = os.Remove(file.Name())
	}
	entries, _ := os.ReadDir(d.temporaryFolder())
	for _, entry := range entries {
		ours, _ := filepath.Match(temporaryPattern, entry.Name())
		if info, err := entry.Info(); ours && err == nil && time.Since(info.ModTime()) > temporaryLifetime {
			_ = os.Remove(filepath.Join(d.temporaryFolder(), entry.Name()))
		}
	}
	for shard := range shardCount {
		for file := range d.list(uint8(shard)) {
			if ctx.Err() != nil {
				return
			}
			if info, err := file.Info(); err == nil {
				d.index(file.resource, file.id, info.Size(), info.ModTime())
			}
		}
	}
	d.trim(0)
}
