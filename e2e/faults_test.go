package e2e

import (
	"testing"

	"github.com/peeredge/peeredge/internal/redistest"
)

// wantSharingAcross runs a fault of Redis under two edges whose viewers are playing.
// The second edge has one viewer, who can have no partner but through Redis.
func wantSharingAcross(t *testing.T, redis string, fail, mend func()) {
	t.Helper()
	streams := broadcast()
	o := newOrigin(t, streams.ServeHTTP)
	first, second := proxy(t, o, "redis "+redis), proxy(t, o, "redis "+redis)
	a := newAudience(t, streams)
	a.admit(first.url+"/live.m3u8", 2)
	lone := a.admit(second.url+"/live.m3u8", 1)
	a.awaitSharing(3, 1)

	fail()
	a.admit(first.url+"/live.m3u8", 1)
	a.awaitSharing(4, 2)

	// Open links outlast the fault, so only a newcomer shows that the index is back.
	lone.leave()
	mend()
	a.admit(second.url+"/live.m3u8", 1)
	a.awaitSharing(4, 1)
}

// Its viewers play in real time, so no test that runs ffmpeg runs beside it.
func TestViewersPlayOnWhileRedisIsKilledAndRestarted(t *testing.T) {
	redis := redistest.Start(t)
	wantSharingAcross(t, redis.URL(), redis.Stop, redis.Restart)
}
