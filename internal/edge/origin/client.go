package origin

import (
	"fmt"
	"net/http"
	"net/url"

	"go.uber.org/zap"

	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/prefetch"
	"github.com/peeredge/peeredge/internal/stats"
)

// Client is one directive's way to its origin. It is safe for concurrent use.
type Client struct {
	Server Server
	Logger *zap.Logger
	// Stats may be nil, and so may Routes if the server treats all URLs alike.
	Stats  *stats.Counters
	Routes Routes
	Namer  cachekey.Namer
	// Tokens are the parts of a URL that differ between viewers.
	Tokens prefetch.Tokens
	Safe   rules.Harmless
	// OriginAuth says that the origin approves every request.
	OriginAuth bool
	// Remote says that the origin is a CDN, which viewers ask for themselves.
	Remote bool
	*State
}

// State is what has been learnt about origins. It outlasts a reload.
type State struct {
	// Streams knows which streams take one request at a time.
	Streams  *prefetch.Streams
	links    links
	overlaps overlaps
}

// NewState returns one that knows nothing yet.
func NewState() *State {
	return &State{
		Streams: prefetch.NewStreams(), links: links{byRendition: cachekey.NewTable[prefetch.Link](4 << 10)},
		overlaps: overlaps{byRendition: cachekey.NewTable[*overlap](4 << 10)},
	}
}

// Concealed is a log's field for an error or a panic that may quote a URL or a file's path.
func Concealed(key string, cause any) zap.Field {
	if cause == nil {
		return zap.Skip()
	}
	return zap.String(key, stats.ConcealText(fmt.Sprint(cause)))
}

// Background runs work on a goroutine of its own.
func (e *Client) Background(work func()) { go e.Contain(work) }

// Contain is [Client.Protect] for work without a result.
func (e *Client) Contain(work func()) {
	_ = e.Protect(func() error { work(); return nil }) // protect has logged it
}

// Protect keeps a panic on one of our goroutines from ending the process.
// A reverse proxy panics whenever a body is cut.
func (e *Client) Protect(work func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			if err = ErrCut; cause != any(http.ErrAbortHandler) {
				e.Logger.Error("a fetch from the origin panicked", Concealed("cause", cause), zap.Stack("stack"))
			}
		}
	}()
	return work()
}

// RoutedURL is a's URL without the parameters that differ between its viewers.
func (e *Client) RoutedURL(a cachekey.Address) *url.URL {
	u := a.URL()
	u.RawQuery = e.Namer.Query(u.RawQuery)
	return u
}
