package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
)

func TestAFullCatalogSaysSoAndMoreMemoryCuresIt(t *testing.T) {
	t.Parallel()
	// Long names that follow no pattern fill the catalog with few segments.
	names := make([]string, 2000)
	for i := range names {
		names[i] = fmt.Sprintf("%x.ts", noise(segment(i), 1000))
	}
	const titles = 9
	text := playlist(names...)
	o := newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		body := text
		if strings.HasSuffix(r.URL.Path, ".ts") {
			body = noise(r.URL.Path, 2000)
		}
		w.Header().Set("Cache-Control", "max-age=600")
		files{r.URL.Path: body}.ServeHTTP(w, r)
	})
	c := proxy(t, o, "memory 16MiB", "prefetch off")
	openAll := func() {
		for i := range titles {
			get(t, fmt.Sprintf("%s/%d/index.m3u8", c.url, i)).is(text)
		}
	}
	shares := func(title, i int) bool { return get(t, fmt.Sprintf("%s/%d/%s", c.url, title, names[i])).ticket() != "" }

	c.awaitMetrics("catalog_forgotten_total 0", `advice{kind="catalog-full"} 0`)
	openAll()
	c.awaitLog("the catalog is full")
	c.awaitMetrics("catalog_forgotten_total 2", `advice{kind="catalog-full"} 1`)
	if shares(0, 0) || !shares(titles-1, 0) {
		t.Error("want tickets for the newest title, and none for the oldest")
	}

	c.write(c.site(peeredge("prefetch off"), o.proxy()))
	c.reload()
	eventually(t, "tickets for the forgotten title", func() bool {
		get(t, c.url+"/0/index.m3u8").hit()
		return shares(0, 1)
	})
	openAll()
	for title := range titles {
		if !shares(title, 2) {
			t.Errorf("title %d has no ticket with the default memory", title)
		}
	}
	c.awaitMetrics("catalog_forgotten_total 2")
}
