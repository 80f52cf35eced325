package edge

import (
	"net/http"
	"testing"

	"github.com/peeredge/peeredge/internal/wire"
)

func TestAnEdgeSaysWhenItLacksTheManifest(t *testing.T) {
	runSwarm(t, options{}, func(s *site) {
		s.edge.Swarm.Path = "/.peeredge/"
		s.serve(paths(map[string]http.HandlerFunc{
			"/a.m3u8": file(playlist("%d.ts", 0, 3, false)), "/2.ts": answer(http.StatusForbidden, nil),
			"/1.ts": file(segment, "Cache-Control: private"),
		}))
		s.do(newRequest(http.MethodHead, "/0.ts")).has(wire.MissingHeader, wire.MissingManifest)
		s.get("/0.ts", "Origin: https://www.example.com").has(wire.MissingHeader, wire.MissingManifest).has(wire.TicketHeader, "").
			has("Access-Control-Expose-Headers", "Peeredge-Missing, Peeredge-Ticket, Peeredge-Tracker")
		s.get("/2.ts").has(wire.MissingHeader, "")

		s.get("/a.m3u8").has(wire.MissingHeader, "")
		s.enter("/0.ts")
		s.get("/0.ts").has(wire.MissingHeader, "")
		s.get("/1.ts").has(wire.MissingHeader, "").has(wire.TicketHeader, "")
	})
}

func TestAnEdgeWithoutPeersAsksForNoManifest(t *testing.T) {
	run(t, options{}, func(s *site) {
		s.serve(paths(nil))
		s.get("/0.ts").ok(segmentAt("/0.ts")).has(wire.MissingHeader, "")
	})
}
