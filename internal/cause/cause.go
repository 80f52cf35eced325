// Package cause names the reasons why a byte was sent by the edge and not by a peer,
// divides the bytes sent among them, and says which deserve a cure and what that is.
// The dashboard, the metrics, the log, inspect and swarm all take their words from here.
//
// Its functions are pure. It must not know HTTP, the cache or the tracker.
package cause

// A Cause is why some bytes were not saved.
type Cause uint8

// The causes, by group. Their names are stored and exported, and their numbers are not.
const (
	// None is the zero value, and has no bytes.
	None Cause = iota

	FirstCopy
	Alone
	StartUp
	Overhead
	Seed

	NoScript
	BlockedScript
	NoHTTPS
	BlockedSocket
	IdleScript
	Native
	Worker
	App
	OptedOut
	NoConsent
	Control

	PeersOff
	PlainFile
	Unlisted
	Token
	Private
	Session
	Credentials
	NoLifetime
	Varies
	TooLarge
	NoTicket

	Unreachable
	Slow
	Urgent
	NoUploader
	Scope
	MinViewers
	TURN

	Unknown
	// Unrecorded bytes were counted by a release that kept no causes.
	Unrecorded

	count
)

// A Group is a kind of cause.
type Group string

// The groups.
const (
	Unavoidable Group = "unavoidable"
	Viewers     Group = "viewers"
	Media       Group = "media"
	Failed      Group = "failed"
	Unexplained Group = "unknown"
)

// All lists every cause but None.
func All() []Cause {
	all := make([]Cause, 0, count)
	for c := None + 1; c < count; c++ {
		all = append(all, c)
	}
	return all
}

// Named returns None for a name that this release does not know.
func Named(name string) Cause {
	for c := range count {
		if c.String() == name {
			return c
		}
	}
	return None
}

func (c Cause) String() string { return words[c].name }

// Group returns the one that c belongs to.
func (c Cause) Group() Group {
	switch {
	case c < NoScript:
		return Unavoidable
	case c < PeersOff:
		return Viewers
	case c < Unreachable:
		return Media
	case c < Unknown:
		return Failed
	}
	return Unexplained
}

// Avoidable reports whether peers could have carried such bytes.
func (c Cause) Avoidable() bool { return c.Group() != Unavoidable && c != Unrecorded }

// Kind names the advice that cures c. Causes that were released as one kind remain one.
func (c Cause) Kind() string {
	switch c {
	case Session, Credentials:
		return Private.String()
	case Unreachable:
		return "links"
	}
	return c.String()
}

// Title names c in a few words.
func (c Cause) Title() string { return words[c].title }

// Explanation says in a sentence what happened. Text between backticks is code.
func (c Cause) Explanation() string { return words[c].explanation }

// Cures are in a Caddyfile's terms: see [ForProxy]. What is unavoidable has none.
func (c Cause) Cures() []string { return words[c].cures }
