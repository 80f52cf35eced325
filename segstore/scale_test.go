package segstore

import (
	"os"
	"runtime"
	"testing"
	"time"
)

// BenchmarkStartWithAMillionFiles takes minutes to prepare. Hard links to a
// few empty files stand in for segments: the scan reads only names and sizes.
func BenchmarkStartWithAMillionFiles(b *testing.B) {
	const files, linksPerFile = 1_000_000, 50_000
	c := Config{MemoryBytes: mib, DiskBytes: 1 << 40, Dir: b.TempDir()}
	first, _ := Open[string](c)
	body, _ := first.Begin(0)
	e := &Entry[string]{Key: key("a"), Body: body}
	first.Fill(e, nil, 0)
	first.Persist(e)
	body.Release()
	first.Close()
	var target string
	for i := range files {
		k := numbered(i)
		path := first.disk.path(resourceID(k.Resource), k.id())
		create := func() error { return os.Link(target, path) }
		if i%linksPerFile == 0 {
			target, create = path, func() error { return os.WriteFile(path, nil, 0o600) }
		}
		if err := withFolder(first.disk.folder(shardOf(resourceID(k.Resource))), create); err != nil {
			b.Fatal(err)
		}
	}

	for b.Loop() {
		start := time.Now()
		s, _ := Open[string](c)
		s.Get(e.Key).Body.Release()
		b.ReportMetric(time.Since(start).Seconds()*1000, "ms-to-first-hit")
		for s.disk.count() <= files {
			time.Sleep(10 * time.Millisecond)
		}
		b.ReportMetric(time.Since(start).Seconds(), "s-to-count")
		var heap runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&heap)
		b.ReportMetric(float64(heap.HeapAlloc)/mib, "MiB-of-heap")
		s.Close()
	}
}

func (d *diskTier) count() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return len(d.files)
}
