package site

import (
	"context"
	"fmt"
	"net/url"

	"github.com/peeredge/peeredge/internal/manifest"
	"github.com/peeredge/peeredge/internal/wire"
)

// Exchange asks for a segment's ticket past any cache. Stored is the ticket that came with the segment.
func (c *Client) Exchange(ctx context.Context, address string, part manifest.Range, stored string) (string, error) {
	segment, err := url.Parse(address)
	if err != nil {
		return "", fmt.Errorf("%s: it is not a URL", Printable(address))
	}
	return c.Ticket(ctx, wire.Exchange{Segment: segment, Range: spanOf(part), Stored: stored}.URL().String(), part)
}

// spanOf returns a Range header without its unit, or "" for the whole file.
func spanOf(part manifest.Range) string {
	switch {
	case part.Length > 0:
		return fmt.Sprintf("%d-%d", part.Offset, part.Offset+part.Length-1)
	case part.Offset > 0:
		return fmt.Sprintf("%d-", part.Offset)
	}
	return ""
}
