package tracker

// index keeps sets of peers, and carries envelopes to other edges. It knows
// nothing of tickets or pairings. All methods are safe for concurrent use, and
// only find and close may wait.
type index interface {
	// add and remove take a peer of this edge.
	add(set setID, peer string)
	remove(set setID, peer string)
	// find returns those of known that are in the set, and then up to n others,
	// at random but this edge's first. It never fails: what it cannot learn
	// quickly, it leaves out.
	find(set setID, known []string, n int) []string
	// send passes e to the edge of e.To, in order. It may be lost.
	send(e envelope)
	close()
}

// swarmID names a swarm among those of all sites.
type swarmID struct{ site, name string }

// setID names one set of a swarm's peers.
type setID struct {
	swarm swarmID
	role  string
	// segment is set for holders alone.
	segment string
}

func (s swarmID) members() setID { return setID{swarm: s, role: "members"} }

// seeders are the members that hold anything.
func (s swarmID) seeders() setID { return setID{swarm: s, role: "seeders"} }

func (s swarmID) holders(segment string) setID {
	return setID{swarm: s, role: "holders", segment: segment}
}
