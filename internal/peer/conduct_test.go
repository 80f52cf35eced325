package peer

import (
	"testing"
	"time"
)

func TestALoopingVideoIsNoFlood(t *testing.T) {
	for loop, floods := range map[time.Duration]bool{20 * time.Second: false, time.Second: true} {
		var served servings
		flooded, start := false, time.Now()
		for i := range 20 {
			flooded = served.add(1, start.Add(time.Duration(i)*loop)) || flooded
		}
		if flooded != floods {
			t.Errorf("asked every %v: flooded is %v", loop, flooded)
		}
	}
}
