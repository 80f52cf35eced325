package cause

// A Tally is one of the sums of segment bytes from which causes are worked out. They only
// grow, so they can be added up over time and over edges before [Attribute] reads them.
//
// Most belong to a cause, and the cause's group says who counts them:
//
//   - The edge counts each byte that it sends once: under what keeps the media from being shared,
//     or else under what would keep its viewer out if that viewer takes no part.
//   - The tracker counts what its viewers go to the edge for. That is their word, so it is
//     only a claim on the bytes that the edge sent.
type Tally uint8

// The edge's tallies that are no cause.
const (
	// Opening is a viewer's first few segments.
	Opening Tally = Tally(count) + iota
	// FirstUnshared is media that cannot be shared, and that no other viewer had lately.
	FirstUnshared
	// Repeats is counted a second time: it is shareable media that the edge had lately sent already.
	Repeats
	// Tallies is their number.
	Tallies int = iota + int(count)
)

// Tally returns the one that belongs to c.
func (c Cause) Tally() Tally { return Tally(c) }

func (t Tally) String() string {
	switch t {
	case None.Tally():
		return "none"
	case Opening:
		return "opening"
	case FirstUnshared:
		return "first-unshared"
	case Repeats:
		return "repeats"
	}
	return Cause(t).String()
}

// Facts are what is known of one stream over some time. None is negative.
type Facts struct {
	Tallies [Tallies]int64
	// EdgeBytes and CDNBytes are the segment bytes that each sent to viewers.
	EdgeBytes, CDNBytes      int64
	OverheadBytes, TURNBytes int64
}

// Bytes holds a number of bytes for each cause.
type Bytes [count]int64

var (
	// claimed are the tracker's tallies.
	claimed = []Cause{FirstCopy, Alone, StartUp, Unreachable, Slow, Urgent, NoUploader, Scope, MinViewers}
	// presumed are guesses from a viewer's address and browser, which a claim overrules.
	presumed = []Cause{NoScript, BlockedScript, NoHTTPS, BlockedSocket, IdleScript, Worker, App, NoConsent, Control, NoTicket}
	// certain viewers cannot have made a claim.
	certain = []Cause{Native, OptedOut}
)

// Attribute divides all that was sent among the causes. The parts add up to exactly
// EdgeBytes + CDNBytes + OverheadBytes + TURNBytes.
func Attribute(f Facts) Bytes {
	var b Bytes
	copy(b[:], f.Tallies[:])
	b[None], b[Overhead], b[TURN], b[Unrecorded] = 0, 0, 0, 0
	b[Unknown] += f.CDNBytes
	opening := f.Tallies[Opening]

	// Claims take their bytes from the viewers who most likely made them.
	claims := b.limit(claimed, b[Unknown]+opening+b.sum(presumed))
	for _, pool := range []*int64{&b[Unknown], &opening} {
		taken := min(claims, *pool)
		*pool, claims = *pool-taken, claims-taken
	}
	b.limit(presumed, b.sum(presumed)-claims)
	b[StartUp] += opening

	// Where the tracker named no source, only a repeat shows that a peer could have sent the bytes.
	repeats := max(f.Tallies[Repeats]-b.sum([]Cause{Unreachable, Slow, Urgent, MinViewers}), 0)
	outsiders := append(append([]Cause{Unknown}, presumed...), certain...)
	for _, doubtful := range [][]Cause{outsiders, {NoUploader, Scope}} {
		all := b.sum(doubtful)
		kept := b.limit(doubtful, repeats)
		b[FirstCopy], repeats = b[FirstCopy]+all-kept, repeats-kept
	}

	b[FirstCopy] += f.Tallies[FirstUnshared]
	b.Fit(f.EdgeBytes + f.CDNBytes)
	b[Overhead], b[TURN] = f.OverheadBytes, f.TURNBytes
	return b
}

// Fit makes the parts add up to whole. What they lack was not recorded.
func (b *Bytes) Fit(whole int64) { b[Unrecorded] += whole - b.limit(All(), whole) }

// Add adds more to b.
func (b *Bytes) Add(more Bytes) {
	for c := range b {
		b[c] += more[c]
	}
}

// Avoidable sums the bytes that peers could have carried.
func (b *Bytes) Avoidable() (sum int64) {
	for c := range count {
		if c.Avoidable() {
			sum += b[c]
		}
	}
	return sum
}

func (b *Bytes) sum(causes []Cause) (sum int64) {
	for _, c := range causes {
		sum += b[c]
	}
	return sum
}

// limit scales some causes down, in proportion, to a sum of at most most. It returns their sum.
func (b *Bytes) limit(causes []Cause, most int64) int64 {
	all := b.sum(causes)
	if all <= most {
		return all
	}
	left := most
	for _, c := range causes {
		if b[c] > 0 {
			// Each takes its share of what is left, so the last takes the rounding errors.
			kept := min(b[c], left, max(int64(float64(b[c])/float64(all)*float64(left)), left-(all-b[c])))
			all, left, b[c] = all-b[c], left-kept, kept
		}
	}
	return most
}
