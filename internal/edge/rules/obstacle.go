package rules

import (
	"path"
	"strings"
	"time"

	"github.com/peeredge/peeredge/internal/cause"
)

// Sharing is what explains whether peers may share a reply with media.
type Sharing struct {
	PeersOff bool
	// Listed says that a manifest lists the file at Path.
	Listed  bool
	Path    string
	Refusal Refusal
	// Credentials says that the viewer has some.
	Credentials bool
	// Varies says that viewers may get other bytes, and Oversized that it is stored in slices.
	Varies, Oversized bool
	Lifetime          time.Duration
}

// Obstacle names the rule that keeps peers from sharing the reply, or [cause.None].
func (s Sharing) Obstacle() cause.Cause {
	switch refused := ObstacleOfRefusal(s.Refusal, s.Credentials); {
	case s.PeersOff:
		return cause.PeersOff
	case !s.Listed && isSegmentFile(s.Path):
		return cause.Unlisted
	case !s.Listed:
		return cause.PlainFile
	case refused != cause.None:
		return refused
	case s.Varies:
		return cause.Varies
	case s.Oversized:
		return cause.TooLarge
	case s.Lifetime <= 0 && s.Refusal == "":
		return cause.NoLifetime
	}
	return cause.None
}

// ObstacleOfRefusal returns [cause.None] for a refusal that says nothing of the next reply.
func ObstacleOfRefusal(why Refusal, credentials bool) cause.Cause {
	switch why {
	case RefusePrivate, RefuseNoStore:
		if credentials {
			return cause.Session
		}
		return cause.Private
	case RefuseCredentials, RefuseCookie:
		return cause.Credentials
	case RefuseVary, RefusePerRequest:
		return cause.Varies
	case RefuseTooLarge, RefuseNoRoom:
		return cause.TooLarge
	default:
		return cause.None
	}
}

// isSegmentFile reports whether nobody would play a file of this name by itself.
func isSegmentFile(name string) bool {
	switch strings.ToLower(path.Ext(name)) {
	case ".ts", ".m4s", ".cmfv", ".cmfa":
		return true
	}
	return false
}
