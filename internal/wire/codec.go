package wire

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"unicode/utf8"
)

// maxInteger is the largest whole number that JavaScript holds exactly.
const maxInteger = 1<<53 - 1

// ErrUnknownType marks a well-formed message that a receiver should skip.
var ErrUnknownType = errors.New("unknown message type")

// Encode returns m as one JSON object. It fails only on a Signal whose Data is
// not JSON.
func Encode(m Message) ([]byte, error) {
	var buf bytes.Buffer
	buf.WriteString(`{"type":"` + m.Type() + `"`)
	brace := buf.Len()
	enc := json.NewEncoder(&buf)
	// Escaping would let a relayed signal grow sixfold, past the message limit.
	enc.SetEscapeHTML(false)
	if err := enc.Encode(m); err != nil {
		return nil, fmt.Errorf("%s message: %w", m.Type(), err)
	}
	// Every message has a field, so its own opening brace can become a comma.
	b := buf.Bytes()
	b[brace] = ','
	return bytes.TrimSuffix(b, []byte("\n")), nil
}

// DecodeFromViewer parses and checks a message that a viewer sent.
func DecodeFromViewer(text []byte) (Message, error) {
	m, err := decode(text, viewerTypes)
	if err != nil {
		return nil, err
	}
	if !complete(m) {
		return nil, fmt.Errorf("%s message: a field is missing or out of range; see docs/protocol.md", m.Type())
	}
	return m, nil
}

// DecodeFromTracker parses a message that the tracker sent.
func DecodeFromTracker(text []byte) (Message, error) {
	return decode(text, trackerTypes)
}

var (
	viewerTypes = types(empty[Join], empty[Leave], empty[Lookup], empty[Publish], empty[Unpublish],
		empty[Served], empty[Signal], empty[Unpair], empty[Linked], empty[Status], empty[Appraise], empty[Experience], empty[Received], empty[Fetched])
	trackerTypes = types(empty[Welcome], empty[Joined], empty[Expiring], empty[Left], empty[Found],
		empty[Miss], empty[Paired], empty[Unpaired], empty[Signal], empty[Refused],
		empty[Upcoming], empty[Appoint], empty[Appraised])
)

func empty[T any, P interface {
	*T
	Message
}]() Message {
	return P(new(T))
}

func types(makers ...func() Message) map[string]func() Message {
	byName := make(map[string]func() Message)
	for _, maker := range makers {
		byName[maker().Type()] = maker
	}
	return byName
}

// decode reads the type on its own first, so that a later message may use a
// known field's name for another kind of value.
func decode(text []byte, known map[string]func() Message) (Message, error) {
	// A browser drops its connection on a text frame that is not UTF-8, so one
	// relayed signal could otherwise cut off its receiver.
	if !utf8.Valid(text) {
		return nil, errors.New("message is not UTF-8")
	}
	var head struct {
		Type string `json:"type"`
	}
	// Our own senders put the type first, which spares a second pass over the message.
	rest, leads := bytes.CutPrefix(text, []byte(`{"type":"`))
	if name, _, _ := bytes.Cut(rest, []byte(`"`)); leads && known[string(name)] != nil {
		head.Type = string(name)
	} else if err := json.Unmarshal(text, &head); err != nil {
		return nil, fmt.Errorf("message is not a JSON object with a type: %w", err)
	}
	if head.Type == "" {
		return nil, errors.New("message has no type")
	}
	maker, ok := known[head.Type]
	if !ok {
		return nil, ErrUnknownType
	}
	m := maker()
	if err := json.Unmarshal(text, m); err != nil {
		return nil, fmt.Errorf("%s message: %w", head.Type, err)
	}
	return m, nil
}

func complete(m Message) bool {
	switch m := m.(type) {
	case *Join:
		return m.ID != 0
	case *Leave:
		return m.Swarm != ""
	case *Lookup:
		return m.ID != 0 && m.URL != "" && isCount(m.Offset) && isCount(m.Length) && m.Ahead >= 0
	case *Publish:
		return m.Swarm != "" && m.Segment != ""
	case *Unpublish:
		return m.Swarm != "" && m.Segment != ""
	case *Served:
		return m.Swarm != "" && m.Segment != "" && isCount(m.Bytes) && isCount(m.TURN)
	case *Fetched:
		return isCount(m.Bytes) && isCount(m.ManifestBytes)
	case *Signal:
		return m.To != "" && len(m.Data) > 0
	case *Unpair:
		return m.Peer != ""
	case *Linked:
		return m.Peer != "" && isCount(m.RTTMs)
	case *Status:
		return isCount(m.Uplink)
	case *Experience:
		return isCount(m.StartupMs) && isCount(m.PlayedMs) && isCount(m.StalledMs) && isCount(m.Stalls) && isCount(m.Height)
	case *Received:
		return m.complete()
	case *Appraise:
		return m.ID != 0 && m.Swarm != "" && len(m.Segments) > 0 && len(m.Segments) <= MaxAppraised
	}
	return false
}

func isCount(n int64) bool { return 0 <= n && n <= maxInteger }
