package wire

// Message is a pointer to one of this package's message types.
type Message interface {
	// Type is the message's name on the wire.
	Type() string
}

// Type implements Message.
func (*Join) Type() string { return "join" }

// Type implements Message.
func (*Leave) Type() string { return "leave" }

// Type implements Message.
func (*Lookup) Type() string { return "lookup" }

// Type implements Message.
func (*Publish) Type() string { return "publish" }

// Type implements Message.
func (*Unpublish) Type() string { return "unpublish" }

// Type implements Message.
func (*Served) Type() string { return "served" }

// Type implements Message.
func (*Signal) Type() string { return "signal" }

// Type implements Message.
func (*Unpair) Type() string { return "unpair" }

// Type implements Message.
func (*Welcome) Type() string { return "welcome" }

// Type implements Message.
func (*Joined) Type() string { return "joined" }

// Type implements Message.
func (*Expiring) Type() string { return "expiring" }

// Type implements Message.
func (*Left) Type() string { return "left" }

// Type implements Message.
func (*Found) Type() string { return "found" }

// Type implements Message.
func (*Miss) Type() string { return "miss" }

// Type implements Message.
func (*Paired) Type() string { return "paired" }

// Type implements Message.
func (*Unpaired) Type() string { return "unpaired" }

// Type implements Message.
func (*Refused) Type() string { return "refused" }

// Type implements Message.
func (*Linked) Type() string { return "linked" }

// Type implements Message.
func (*Status) Type() string { return "status" }

// Type implements Message.
func (*Appraise) Type() string { return "appraise" }

// Type implements Message.
func (*Upcoming) Type() string { return "upcoming" }

// Type implements Message.
func (*Appoint) Type() string { return "appoint" }

// Type implements Message.
func (*Appraised) Type() string { return "appraised" }

// Type implements Message.
func (*Experience) Type() string { return "experience" }

// Type implements Message.
func (*Fetched) Type() string { return "fetched" }
