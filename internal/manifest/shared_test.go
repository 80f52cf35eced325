package manifest

import (
	"encoding/json"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// The corpus is third-party material, so it lives beside the repository.
const corpus = "../../../shared/manifests"

func TestPublicManifestsListWhatOtherParsersFind(t *testing.T) {
	data, err := os.ReadFile(filepath.Join(corpus, "expected.json"))
	if err != nil {
		t.Skip("the public corpus is not beside the repository")
	}
	type segment struct {
		URL            string
		Offset, Length int64
	}
	var expected map[string][]segment
	if err := json.Unmarshal(data, &expected); err != nil {
		t.Fatal(err)
	}
	files, _ := filepath.Glob(filepath.Join(corpus, "*", "*.m*"))
	if len(files) < len(expected) {
		t.Fatalf("%d files for %d expectations", len(files), len(expected))
	}
	for _, file := range files {
		name := filepath.Base(filepath.Dir(file)) + "/" + filepath.Base(file)
		t.Run(name, func(t *testing.T) {
			text, err := os.ReadFile(file)
			if err != nil {
				t.Fatal(err)
			}
			if !Sniff(text) {
				t.Error("not recognised by its first bytes")
			}
			listed := map[segment]int{}
			for item := range parse(t, string(text)).Items(time.Time{}) {
				if item.Kind == KindSegment {
					listed[segment{item.URL, item.Range.Offset, item.Range.Length}]++
				}
			}
			for _, want := range expected[name] {
				if listed[want]--; listed[want] < 0 {
					t.Errorf("missing %+v", want)
				}
			}
		})
	}
}
