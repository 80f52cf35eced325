// Package ticket signs and verifies the tickets that admit viewers to swarms. It owns the
// keys, and the count of peers that each ticket has met. It must not know connections,
// swarms' members, or how keys reach other edges.
package ticket

import (
	"crypto/hmac"
	cryptorand "crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"hash"
	"math/rand/v2"
	"sync"
	"time"
)

// A ticket is URL-safe Base64 of
//
//	expiry (8, Unix ms) | serial (8) | flags (1) | key id (8) | swarm | edge | scope | page | MAC (16)
//
// with a varint length before each string. An empty page is left out, and earlier
// releases ignore the page. The MAC also covers the site, which the verifier knows
// and the ticket therefore need not carry.
const (
	ticketHeadBytes = 25
	secretBytes     = 32
	ticketMACBytes  = 16
	flagSingle      = 1
	flagRemote      = 2
)

var ticketEncoding = base64.RawURLEncoding.Strict()

// Grant is what a ticket entitles its bearer to. Package tracker exports it.
type Grant struct {
	// Site is the only site on which the ticket is accepted.
	Site string
	// Swarm says who may meet. It is short, printable text.
	Swarm string
	// Edge names the attached Source that describes the segments.
	Edge string
	// Scope tells that Source which segments are covered.
	Scope string
	// Single says that the ticket covers only the segment it came on.
	Single bool
	// Remote says that the segments are on a CDN, where each fetch by the edge is paid for.
	// A Source that is a Peeker is then only asked to fetch for a viewer with a partner.
	Remote bool
	// Page is another origin whose pages may use the ticket, if any.
	Page string
}

// SwarmName keeps viewers with tickets for one segment apart from those who
// may announce a whole folder to each other, as after a change of config.
func SwarmName(g Grant) string {
	if g.Single {
		return g.Swarm + "~each"
	}
	return g.Swarm
}

// Ticket is a verified ticket.
type Ticket struct {
	Grant
	// Issuer is the id of the edge that signed it.
	Issuer  string
	Serial  uint64
	Expires time.Time
}

// signer signs and verifies tickets under one key.
type signer struct {
	key Key
	// expires does not apply to the key that this edge signs with.
	expires time.Time
	states  sync.Pool
}

type signerState struct {
	mac             hash.Hash
	signed, encoded []byte
	sum             [sha256.Size]byte
}

// NewKey returns a random key for an edge to sign with.
func NewKey(edge string) Key {
	key := Key{ID: rand.Uint64(), Edge: edge, Secret: make([]byte, secretBytes), Naming: Naming}
	_, _ = cryptorand.Read(key.Secret) // never fails
	return key
}

func newSigner(key Key) *signer {
	return &signer{key: key, states: sync.Pool{New: func() any {
		return &signerState{mac: hmac.New(sha256.New, key.Secret)}
	}}}
}

// digest returns the MAC of st.signed, valid until the next call.
func (st *signerState) digest() []byte {
	st.mac.Reset()
	st.mac.Write(st.signed)
	return st.mac.Sum(st.sum[:0])[:ticketMACBytes]
}

func (s *signer) sign(g Grant, expires time.Time) string {
	st := s.states.Get().(*signerState)
	defer s.states.Put(st)

	var flags byte
	if g.Single {
		flags = flagSingle
	}
	if g.Remote {
		flags |= flagRemote
	}
	b := appendString(st.signed[:0], g.Site)
	start := len(b)
	b = binary.BigEndian.AppendUint64(b, uint64(expires.UnixMilli()))
	b = binary.BigEndian.AppendUint64(b, rand.Uint64())
	b = binary.BigEndian.AppendUint64(append(b, flags), s.key.ID)
	st.signed = appendString(appendString(appendString(b, g.Swarm), g.Edge), g.Scope)
	if g.Page != "" {
		st.signed = appendString(st.signed, g.Page)
	}
	st.signed = append(st.signed, st.digest()...)
	st.encoded = ticketEncoding.AppendEncode(st.encoded[:0], st.signed[start:])
	return string(st.encoded)
}

// Verify reports whether an edge issued text for site. Expiry is the caller's to check.
func (k *Keyring) Verify(site, text string) (Ticket, bool) {
	raw, err := ticketEncoding.DecodeString(text)
	if err != nil || len(raw) < ticketHeadBytes+ticketMACBytes {
		return Ticket{}, false
	}
	body, mac := raw[:len(raw)-ticketMACBytes], raw[len(raw)-ticketMACBytes:]
	s := k.find(binary.BigEndian.Uint64(body[17:]))
	if s == nil {
		return Ticket{}, false
	}

	st := s.states.Get().(*signerState)
	defer s.states.Put(st)
	st.signed = append(appendString(st.signed[:0], site), body...)
	if !hmac.Equal(mac, st.digest()) {
		return Ticket{}, false
	}

	tk := Ticket{
		Grant:   Grant{Site: site, Single: body[16]&flagSingle != 0, Remote: body[16]&flagRemote != 0},
		Issuer:  s.key.Edge,
		Expires: time.UnixMilli(int64(binary.BigEndian.Uint64(body))),
		Serial:  binary.BigEndian.Uint64(body[8:]),
	}
	// The MAC vouches for the lengths.
	rest := body[ticketHeadBytes:]
	for _, field := range []*string{&tk.Swarm, &tk.Edge, &tk.Scope, &tk.Page} {
		length, n := binary.Uvarint(rest)
		*field, rest = string(rest[n:][:length]), rest[n:][length:]
	}
	return tk, true
}

func appendString(b []byte, s string) []byte {
	return append(binary.AppendUvarint(b, uint64(len(s))), s...)
}
