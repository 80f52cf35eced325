package edge

import (
	"slices"
	"strings"
	"testing"
)

func TestAPlainFileIsAStreamAndUnlistedSegmentsAreTheirFolders(t *testing.T) {
	run(t, options{}, func(s *site) {
		for _, path := range []string{
			"/film.mp4?t=1", "/trailer.MP4", "/talks/part-1.webm", "/a/0.ts", "/a/1.m4s", "/b/init.mp4", "/b/hd_seg12.mp4", "/b/chunk-3.webm",
		} {
			s.serve(file(media(path, sampleBytes)))
			s.get(path)
		}
		var paths []string
		for _, row := range s.report("").Streams {
			_, path, _ := strings.Cut(row.Name, "/")
			paths = append(paths, "/"+path)
		}
		slices.Sort(paths)
		s.wantText("streams", paths, "[/a/ /b/ /film.mp4 /talks/part-1.webm /trailer.MP4]")
	})
}
