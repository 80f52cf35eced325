package relay

import "math"

// restedDuty is below what one child leaves behind for a few segments.
const restedDuty = 0.01

// hangLeaves finds waiting members a free slot: directly, then by moving another
// leaf out of the way, and last through TURN.
func (t *tree) hangLeaves() {
	direct := func(i int) bool { return t.hangAnywhere(i, false) }
	throughTURN := func(i int) bool { return t.hangAnywhere(i, true) }
	for _, hang := range []func(int) bool{direct, t.displace, throughTURN} {
		// One that is hung may have slots of its own for the next round.
		for round, hung := 0, true; hung && round < MaxHops; round++ {
			hung = false
			for i := range t.nodes {
				if !t.nodes[i].placed() && (direct(i) || hang(i)) {
					hung = true
				}
			}
		}
	}
}

// hangAnywhere puts i, which has no children, in the free slot that is soonest.
func (t *tree) hangAnywhere(i int, turn bool) bool {
	t.pause()
	parent, best := Link{To: Nobody}, math.Inf(1)
	for _, l := range t.members[i].Links {
		if l.To == i || l.To == t.nodes[i].parent || !t.nodes[l.To].free() || l.TURN && !turn {
			continue
		}
		if due, inTime := t.via(l.To, l); inTime && due.last < best {
			parent, best = l, due.last
		}
	}
	if parent.To != Nobody {
		t.hang(i, parent.To, parent)
	}
	return parent.To != Nobody
}

// displace gives i the slot of a leaf that can hang elsewhere.
func (t *tree) displace(i int) bool {
	for _, up := range t.members[i].Links {
		if _, inTime := t.via(up.To, up); !inTime || up.TURN {
			continue
		}
		for _, down := range t.members[up.To].Links {
			if t.nodes[down.To].parent == up.To && t.movable(down.To) && t.hangAnywhere(down.To, false) {
				t.hang(i, up.To, up)
				return true
			}
		}
	}
	return false
}

func (t *tree) movable(i int) bool {
	return i != t.asker && t.nodes[i].parent >= 0 && t.nodes[i].children == 0
}

// audition gives each idle member whose uplink is unknown one leaf, so that it
// gets measured. If it proves slow, only that leaf waits.
func (t *tree) audition() {
	for i := range t.nodes {
		m, n := &t.members[i], &t.nodes[i]
		if m.Uplink > 0 || m.Duty > restedDuty || n.children > 0 || !n.free() {
			continue
		}
		for _, l := range m.Links {
			if l.To == i || l.TURN || !t.movable(l.To) {
				continue
			}
			from := t.nodes[l.To].parent
			auditioning := t.members[from].Uplink <= 0 && t.nodes[from].children == 1
			if _, inTime := t.via(i, l); inTime && !auditioning {
				t.hang(l.To, i, l)
				break
			}
		}
	}
}
