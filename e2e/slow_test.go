//go:build slow

package e2e

import (
	"testing"
	"time"
)

// The two seconds are the promise itself, so this test has the machine to itself.
func TestWhatWasStoredTwoSecondsBeforeAKillIsAHit(t *testing.T) {
	wantHitsAfterKill(t, func(*caddy, ...[]byte) { time.Sleep(2 * time.Second) })
}
