package edge

import (
	"strconv"
	"time"
)

const (
	statusHeader = "Cache-Status"
	statusHit    = "peeredge; hit"
)

// outcome is how a request came by its reply. The zero value is a hit.
type outcome struct {
	// fill is the fetch that the viewer waited for, and started says that it began it.
	fill    *fill
	started bool
	// forwarded is why the origin was asked, in the words of RFC 9211.
	forwarded string
	// overdue is how stale a hit is, and onError says that a stale reply stands in for a failed one.
	overdue time.Duration
	onError bool
}

// String returns our member of Cache-Status.
func (o outcome) String() string {
	switch {
	case o.overdue > 0:
		return statusHit + "; ttl=-" + decimal(int64(o.overdue/time.Second))
	case o.forwarded == "":
		return statusHit
	case o.fill == nil:
		return "peeredge; fwd=" + o.forwarded
	}
	text := "peeredge; fwd=" + o.forwarded + "; fwd-status=" + strconv.Itoa(o.fill.reply.status)
	switch {
	case !o.started:
		text += "; collapsed"
	case o.fill.refusal == "" && o.fill.entry != nil:
		text += "; stored"
	}
	switch {
	case o.onError:
		text += "; detail=stale-if-error"
	case o.fill.refusal != "":
		text += "; detail=" + string(o.fill.refusal)
	}
	return text
}

func decimal(n int64) string { return strconv.FormatInt(n, 10) }
