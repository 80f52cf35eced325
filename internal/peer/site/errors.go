package site

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/peeredge/peeredge/internal/cause"
	"github.com/peeredge/peeredge/internal/wire"
)

// Errors that trying again does not cure.
var (
	ErrTooLarge  = errors.New("the reply is too large")
	ErrLogin     = errors.New(`give the login that a viewer would send, as in --header "Cookie: session=…"`)
	ErrNoTicket  = errors.New("the edge gives no ticket for this stream, so viewers cannot share it")
	ErrNoTracker = errors.New("there is no tracker")
	ErrSeedKey   = errors.New("the tracker refuses the seed's key: give the seed_key from the site's peers block")
)

// StatusError is a response that is not a success.
type StatusError struct{ Code int }

func (e *StatusError) Error() string {
	text := strings.TrimSpace(fmt.Sprintf("the server answered %d %s", e.Code, http.StatusText(e.Code)))
	if cure := e.Unwrap(); cure != nil {
		text += "; " + cure.Error()
	}
	return text
}

// Unwrap gives ErrLogin for 401 and 403.
func (e *StatusError) Unwrap() error {
	if e.Code == http.StatusUnauthorized || e.Code == http.StatusForbidden {
		return ErrLogin
	}
	return nil
}

// ClosedError is the tracker's named refusal of a connection.
type ClosedError struct{ Reason wire.Reason }

func (e *ClosedError) Error() string {
	return fmt.Sprintf("the tracker closed the connection: %.40q", e.Reason)
}

// WhyNoTicket explains a segment's reply that has no ticket.
func WhyNoTicket(h http.Header) error {
	_, status, ours := strings.Cut(strings.Join(h.Values("Cache-Status"), ","), "peeredge")
	status, _, _ = strings.Cut(status, ",")
	_, detail, refused := strings.Cut(status, "detail=")
	switch obstacle := cause.Named(h.Get(wire.UnsharedHeader)); {
	case obstacle != cause.None:
		return fmt.Errorf("%w. %s %s", ErrNoTicket, obstacle.Explanation(), strings.Join(obstacle.Cures(), " "))
	case !ours:
		return fmt.Errorf("%w: its segments do not pass the peeredge directive; put it in the block that serves them", ErrNoTicket)
	case refused:
		return fmt.Errorf("%w: the edge does not store its segments, for the reason %.40q; `caddy peeredge inspect` names the cure", ErrNoTicket, detail)
	}
	return fmt.Errorf("%w: its manifest and segments must pass the same directive, and be the same for all viewers; `caddy peeredge inspect` says more", ErrNoTicket)
}
