package inspect

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// The corpus is third-party material, so it is not in the repository. It holds hls/ and
// dash/, and in expected.json the segments that other parsers find in each file.
func TestPublicManifestsListWhatOtherParsersFind(t *testing.T) {
	corpus := os.Getenv("PEEREDGE_CORPUS")
	if corpus == "" {
		t.Skip("PEEREDGE_CORPUS names no folder of manifests")
	}
	type item struct {
		Kind, URL      string
		Offset, Length int64
	}
	var expected map[string][]item
	data, err := os.ReadFile(filepath.Join(corpus, "expected.json"))
	if err == nil {
		err = json.Unmarshal(data, &expected)
	}
	if err != nil {
		t.Fatal(err)
	}
	files, _ := filepath.Glob(filepath.Join(corpus, "*", "*.m*"))
	for _, file := range files {
		name := filepath.Base(filepath.Dir(file)) + "/" + filepath.Base(file)
		segments := expected[name]
		delete(expected, name)
		t.Run(name, func(t *testing.T) {
			listed := map[item]int{}
			for text := range strings.Lines(output(t, Options{Target: file, Base: "https://video.example/show/manifest", JSON: true})) {
				var got item
				if err := json.Unmarshal([]byte(text), &got); err != nil {
					t.Fatal(err)
				}
				listed[got]++
			}
			for _, want := range segments {
				want.Kind = "segment"
				if listed[want]--; listed[want] < 0 {
					t.Errorf("missing %+v", want)
				}
			}
		})
	}
	for name := range expected {
		t.Errorf("%s is not in the corpus", name)
	}
}
