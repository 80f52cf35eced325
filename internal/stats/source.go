package stats

// Gauges say how an edge stands now.
type Gauges struct {
	// Viewers are the Connections to the tracker that are not Seeds.
	Viewers     int `json:"viewers"`
	Seeds       int `json:"seeds"`
	Connections int `json:"connections"`
	Swarms      int `json:"swarms"`
	// What the store's tiers hold, and their budgets.
	MemoryBytes      int64 `json:"memoryBytes"`
	MemoryLimitBytes int64 `json:"memoryLimitBytes"`
	DiskBytes        int64 `json:"diskBytes"`
	DiskLimitBytes   int64 `json:"diskLimitBytes"`
	// What the catalog of manifests takes and may take, and how many it has forgotten since the start.
	CatalogBytes      int64 `json:"catalogBytes"`
	CatalogLimitBytes int64 `json:"catalogLimitBytes"`
	CatalogForgotten  int64 `json:"catalogForgotten"`
	// STUNBusy says that the built-in STUN server could not have its port.
	STUNBusy bool `json:"stunBusy"`
}

// A Sample is taken of all sources, each of which adds what it knows.
type Sample struct {
	Gauges
	// Audiences counts the viewers of each stream.
	Audiences map[*Stream]int
	// Stuck counts those who have lately reported that they cannot play.
	Stuck map[*Stream]int
}

// A Rendition says who holds its segments.
type Rendition struct {
	ID   string `json:"id"`
	Name string `json:"name"`
	Live bool   `json:"live"`
	// Listed counts all its segments. Of a long title, Segments is an even sample.
	Listed   int64     `json:"listed"`
	Segments []Segment `json:"segments"`
}

// Segment says who holds one segment.
type Segment struct {
	Index        int64   `json:"index"`
	StartSeconds float64 `json:"startSeconds"`
	Edges        int     `json:"edges"`
	Peers        int     `json:"peers"`
}

// A Source is a part of the edge that is asked how it stands. Either function may be
// nil. They are called concurrently, and may count.
type Source struct {
	Collect  func(*Sample)
	Holdings func(*Stream) []Rendition
}

// Attach adds a source until detach is called.
func (s *Stats) Attach(source Source) (detach func()) {
	if s == nil {
		return func() {}
	}
	s.sources.Store(&source, nil)
	return func() { s.sources.Delete(&source) }
}

func (s *Stats) collect() Sample {
	c := Sample{Audiences: map[*Stream]int{}, Stuck: map[*Stream]int{}}
	for source := range s.sources.Range {
		if add := source.(*Source).Collect; add != nil {
			add(&c)
		}
	}
	return c
}

func (s *Stats) holdingsOf(st *Stream) (renditions []Rendition) {
	for source := range s.sources.Range {
		if list := source.(*Source).Holdings; list != nil {
			renditions = mergeRenditions(renditions, list(st))
		}
	}
	return renditions
}
