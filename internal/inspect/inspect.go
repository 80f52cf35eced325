// Package inspect explains a stream and what the edge will do with it.
package inspect

import (
	"context"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/peeredge/peeredge/internal/manifest"
)

type Options struct {
	Target, Base string
	JSON         bool
	Header       http.Header
	Judge        func(kind manifest.Kind, live bool, target time.Duration, req *http.Request, resp *http.Response, firstBytes []byte) (verdict string)
}

func Run(ctx context.Context, out io.Writer, opts Options) error { return errors.ErrUnsupported }
