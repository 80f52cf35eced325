package cause

// An alarm says how large a part of a stream a cause must take before it is worth advice.
type alarm uint8

const (
	never alarm = iota
	// A fault has no place on a healthy site.
	fault
	// What is usual takes some bytes on every site.
	usual
	// What was chosen, or has no cure in the config, is told only if viewers share nothing.
	chosen
)

const (
	// leastBytes is more than a few viewers fetch before their scripts have connected.
	leastBytes = 2_000_000
	// Viewers share nothing if peers could carry 1 in nothingOdds of the bytes, and carry under 1 in nothingOdds of those.
	nothingOdds = 10
)

// alarmOdds says that a cause is worth advice from 1 in so many of the bytes played.
var alarmOdds = map[alarm]int64{fault: 20, usual: 3}

// WorthAdvice returns the bytes of those causes of one stream that its operator should hear of.
// If its viewers could share and do not, that is at least the largest.
func (b *Bytes) WorthAdvice(playedBytes, peerBytes int64) (worth Bytes) {
	largest := None
	for c := range count {
		alarm := words[c].alarm
		if alarm != never && b[c] > b[largest] {
			largest = c
		}
		if odds := alarmOdds[alarm]; odds > 0 && b[c] >= max(playedBytes/odds, leastBytes) {
			worth[c] = b[c]
		}
	}
	if b.SharesNothing(playedBytes, peerBytes) {
		worth[largest] = b[largest]
	}
	return worth
}

// SharesNothing reports whether one stream's viewers could share, and all but do not.
func (b *Bytes) SharesNothing(playedBytes, peerBytes int64) bool {
	lost := b.Avoidable() - b[PeersOff]
	return lost >= max(playedBytes/nothingOdds, leastBytes) && peerBytes < lost/nothingOdds
}
