package bulletin

import (
	"errors"
	"strconv"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"go.uber.org/goleak"

	"github.com/peeredge/peeredge/internal/redisconn"
	"github.com/peeredge/peeredge/internal/redistest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type testBoard struct {
	*Board
	t        *testing.T
	received chan Notice
	failures chan error
}

func start(t *testing.T, server *redistest.Server) *testBoard {
	target, err := redisconn.Parse(server.URL())
	if err != nil {
		t.Fatal(err)
	}
	b := &testBoard{t: t, received: make(chan Notice, 2*Capacity), failures: make(chan error, 100)}
	b.Board = New(Config{
		Redis: target, Name: "test", Lifetime: time.Hour, Beat: 20 * time.Millisecond, Timeout: time.Minute,
		Receive: func(n Notice) { b.received <- n }, Failed: func(err error) { b.failures <- err },
	})
	b.Start()
	t.Cleanup(b.Close)
	return b
}

func (b *testBoard) post(body int) <-chan struct{} {
	b.t.Helper()
	taken, err := b.Post(body)
	if err != nil {
		b.t.Fatal(err)
	}
	return taken
}

func (b *testBoard) expect(body int) Notice {
	b.t.Helper()
	n := <-b.received
	if string(n.Body) != strconv.Itoa(body) {
		b.t.Fatalf("got notice %s, want %d", n.Body, body)
	}
	return n
}

func TestEachEdgeGetsEachNoticeOnceHoweverLateItComes(t *testing.T) {
	server := redistest.StartSecure(t)
	poster, early := start(t, server), start(t, server)
	<-poster.post(1)
	for _, junk := range []string{"{", `{"id":"old","expires":"2001-01-01T00:00:00Z","body":0}`} {
		server.Client().XAdd(t.Context(), &redis.XAddArgs{Stream: poster.key, Values: []any{field, junk}})
	}
	<-poster.post(2)
	for _, b := range []*testBoard{poster, early, start(t, server)} {
		if first, _ := b.expect(1), b.expect(2); first.Own != (b == poster) || first.AfterGap {
			t.Errorf("got %+v", first)
		}
	}
	if left := server.Client().TTL(t.Context(), poster.key).Val(); left <= 0 {
		t.Errorf("the key's time to live is %v", left)
	}
}

func TestAnEmptiedRedisIsFilledAgain(t *testing.T) {
	server := redistest.Start(t)
	poster, other := start(t, server), start(t, server)
	<-poster.post(1)
	other.expect(1)
	server.Client().FlushAll(t.Context())
	start(t, server).expect(1)
	poster.post(2)
	other.expect(2)
}

func TestNoticesWaitOutAnOutageWithinABound(t *testing.T) {
	server := redistest.Start(t)
	server.Stop()
	poster := start(t, server)
	<-poster.failures
	for i := range Capacity {
		poster.post(i)
	}
	if _, err := poster.Post(0); !errors.Is(err, ErrFull) {
		t.Fatalf("got %v", err)
	}
	server.Restart()
	for i := range Capacity {
		poster.expect(i)
	}
	if len(poster.failures) > 0 {
		t.Errorf("the outage was reported again: %v", <-poster.failures)
	}
	<-poster.post(Capacity)
	if late := start(t, server); !late.expect(1).AfterGap || late.expect(2).AfterGap {
		t.Error("want the gap reported, once")
	}
}

func TestANoticePastItsLifetimeLeavesRedis(t *testing.T) {
	server := redistest.Start(t)
	poster, db := start(t, server), server.Client()
	db.XAdd(t.Context(), &redis.XAddArgs{Stream: poster.key, ID: "1-1", Values: []any{field, "{}"}})
	<-poster.post(1)
	if old := db.XRange(t.Context(), poster.key, "1-1", "1-1").Val(); len(old) > 0 {
		t.Errorf("Redis still has %v", old)
	}
}
