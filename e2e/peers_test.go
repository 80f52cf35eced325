package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/coder/websocket"

	"github.com/peeredge/peeredge/internal/wire"
)

// member is a viewer that keeps all that the tracker has told it.
type member struct {
	t       *testing.T
	socket  *websocket.Conn
	welcome *wire.Welcome
	joined  *wire.Joined
	heard   []wire.Message
	text    strings.Builder
}

// knock returns a nil member if the tracker answers with another status than 101.
func knock(t *testing.T, c *caddy, fields ...string) (*member, int) {
	t.Helper()
	url := c.url + "/.peeredge/ws"
	socket, response, err := websocket.Dial(bounded(t), url, &websocket.DialOptions{
		HTTPClient: client, Subprotocols: []string{wire.Subprotocol}, HTTPHeader: request(t, http.MethodGet, url, "", fields...).Header,
	})
	if response == nil {
		t.Fatal(err)
	}
	if err != nil {
		return nil, response.StatusCode
	}
	t.Cleanup(func() { socket.CloseNow() })
	m := &member{t: t, socket: socket}
	m.welcome = hear[*wire.Welcome](m, nil)
	return m, response.StatusCode
}

// hear sends request, if there is one, and reads up to the next message of type M.
func hear[M wire.Message](m *member, request wire.Message) M {
	m.t.Helper()
	if request != nil {
		m.send(request)
	}
	for {
		_, text, err := m.socket.Read(bounded(m.t))
		if err != nil {
			m.t.Fatalf("waiting for %T: %v, after %s", *new(M), err, &m.text)
		}
		got, err := wire.DecodeFromTracker(text)
		check(m.t, err)
		m.text.Write(text)
		m.heard = append(m.heard, got)
		if got, ok := got.(M); ok {
			return got
		}
	}
}

func (m *member) send(message wire.Message) {
	m.t.Helper()
	text, err := wire.Encode(message)
	check(m.t, err)
	check(m.t, m.socket.Write(bounded(m.t), websocket.MessageText, text))
}

// settle returns once the tracker has handled all that m sent.
func (m *member) settle() { hear[*wire.Miss](m, &wire.Lookup{ID: 1, URL: "/nowhere"}) }

func (m *member) partners() (ids []string) {
	m.settle()
	for _, message := range m.heard {
		if paired, ok := message.(*wire.Paired); ok {
			ids = append(ids, paired.Peer)
		}
	}
	return ids
}

func (m *member) meets(other *member) bool { return slices.Contains(m.partners(), other.welcome.Peer) }

// cinema is a site with one film, whose segments the edge has.
type cinema struct {
	*caddy
	film files
}

// openCinema believes X-Forwarded-For from loopback, unless it is told not to.
func openCinema(t *testing.T, trusting bool, env []string, options ...string) cinema {
	t.Helper()
	c := cinema{newCaddy(t), film("", "/film")}
	if c.env = env; trusting {
		c.global = block("servers", "trusted_proxies static 127.0.0.1/32")
	}
	c.global += "debug"
	c.write(c.site(peeredge(options...), newOrigin(t, c.film.ServeHTTP).proxy()))
	c.start()
	get(t, c.url+"/film/index.m3u8").status(http.StatusOK)
	for i := range filmSegments {
		warm(t, c.url+"/film/"+segment(i), c.film["/film/"+segment(i)])
	}
	return c
}

func (c cinema) admit(address string) *member {
	c.t.Helper()
	m, _ := knock(c.t, c.caddy, "X-Forwarded-For: "+address)
	m.joined = hear[*wire.Joined](m, &wire.Join{ID: 1, Ticket: get(c.t, c.url+"/film/seg0.ts").ticket()})
	m.settle()
	return m
}

func (m *member) want(i int) *wire.Found {
	m.t.Helper()
	return hear[*wire.Found](m, &wire.Lookup{ID: 1, URL: "/film/" + segment(i), Want: true, Ahead: 2})
}

func (m *member) publish(d wire.Description) {
	m.send(&wire.Publish{Swarm: d.Swarm, Segment: d.Segment})
	m.settle()
}

func asJSON(t *testing.T, v any) string {
	text, err := json.Marshal(v)
	check(t, err)
	return string(text)
}

func TestPeersOptionsReachTheViewer(t *testing.T) {
	t.Parallel()
	c := newCaddy(t)
	c.write(c.site(peeredge("ice_server stun:stun.test:3478", "ice_server turns:turn.test?transport=tcp {env.TURN}", block("peers",
		"upload_rate 500KB/s", "storage 8MiB", "keep reward", "scope 10.1.0.0/16 10.2.0.0/16", "scope 2001:db8::/48", "consent",
		"min_viewers 5", "rollout 0%", "page_origins https://*.example.com", "fallback_origin https://origin.test/", "seed_key {env.TURN}"))))
	contains(t, adapted(t, c),
		`"ice_servers":[{"url":"stun:stun.test:3478"},{"secret":"{env.TURN}","url":"turns:turn.test?transport=tcp"}]`,
		`"peers":{"consent":true,"fallback_origin":"https://origin.test/","keep":"reward","min_viewers":5,`+
			`"page_origins":["https://*.example.com"],"rollout":0,"scope":{"groups":[["10.1.0.0/16","10.2.0.0/16"],["2001:db8::/48"]]},`+
			`"seed_key":"{env.TURN}","storage":{"size":8388608},"upload_rate":500000}`)
	c.env = []string{"TURN=correct horse battery staple"}
	c.writeJSON(c.succeed("adapt", "--config", c.config))
	c.start()
	m, _ := knock(t, c)
	contains(t, m.text.String(), `"iceServers":[{"urls":["stun:stun.test:3478"]}]`, `"storageBytes":8388608`, `"uploadBytesPerSecond":500000`,
		`"consent":true`, `"controlPercent":100`, `"fallbackOrigin":"https://origin.test"`)

	m, _ = knock(t, serve(t, peeredge(block("peers", "storage off", "rollout 75"))))
	equal(t, "storage", m.welcome.Limits.StorageBytes, 0)
	equal(t, "control", m.welcome.ControlPercent, 25)
}

func TestPeersShareAFilmByDefault(t *testing.T) {
	t.Parallel()
	c := openCinema(t, true, nil)
	a, b := c.admit("192.0.2.1"), c.admit("198.51.100.1")
	equal(t, "storage", a.welcome.Limits.StorageBytes, 32*mebibyte)
	lacks(t, a.text.String(), "consent", "controlPercent", "fallbackOrigin", "uploadBytesPerSecond")

	first := a.want(1)
	equal(t, "description", fmt.Sprint(first.File, first.DurationMs, first.Prefix, len(first.Next), first.Holders, first.Relays), "seg1.ts2000 true 2 [] []")
	equal(t, "relays", asJSON(t, b.want(1).Relays), asJSON(t, []string{a.welcome.Peer}))
	a.publish(wire.Description{Swarm: first.Swarm, Segment: first.Next[0]})
	equal(t, "holders of an upcoming segment", asJSON(t, b.want(2).Holders), asJSON(t, []string{a.welcome.Peer}))
}

func TestPeersKeepChoosesTheFormula(t *testing.T) {
	t.Parallel()
	// A lone prefix with one copy is worth the sum of the reward's weights.
	m := openCinema(t, true, nil, block("peers", "keep reward:4:2:1")).admit("192.0.2.1")
	found := m.want(1)
	worth := hear[*wire.Appraised](m, &wire.Appraise{ID: 1, Swarm: found.Swarm, Segments: []string{found.Segment, "unknown"}}).Worth
	equal(t, "worth", fmt.Sprintf("%.1f", worth), "[7.0 0.0]")
}

func TestPeersScopeGoesByCaddysClientAddress(t *testing.T) {
	t.Parallel()
	for _, trusting := range []bool{true, false} {
		c := openCinema(t, trusting, nil, block("peers", "scope address"))
		a, same, other := c.admit("192.0.2.1"), c.admit("192.0.2.1"), c.admit("192.0.2.2")
		equal(t, "one address is paired", a.meets(same), true)
		equal(t, "two claimed addresses are paired", a.meets(other), !trusting)
		lacks(t, a.text.String(), "192.0.2")
	}

	c := openCinema(t, true, nil, block("peers", "scope 10.1.0.0/16 2001:db8::/48", "scope 10.2.0.0/16"))
	a, b, other := c.admit("10.1.0.1"), c.admit("2001:db8::1"), c.admit("10.2.0.1")
	c.admit("192.0.2.1")
	equal(t, "one group is paired", a.meets(b), true)
	equal(t, "partners of the other group's only viewer", len(other.partners()), 0)
	equal(t, "partners of an outsider", len(c.admit("192.0.2.1").partners()), 0)
}

func TestPeersPreferTheAddressThatATrustedProxyNames(t *testing.T) {
	t.Parallel()
	c := openCinema(t, true, nil)
	for i := range 8 {
		c.admit(fmt.Sprintf("10.%d.0.1", i))
	}
	near, same := c.admit("192.0.2.2"), c.admit("192.0.2.1")
	equal(t, "first partners", asJSON(t, c.admit("192.0.2.1").partners()[:2]), asJSON(t, []string{same.welcome.Peer, near.welcome.Peer}))
}

func TestPeersWaitForMinViewers(t *testing.T) {
	t.Parallel()
	c := openCinema(t, true, nil, block("peers", "min_viewers 3"))
	a, b := c.admit("192.0.2.1"), c.admit("192.0.2.2")
	equal(t, "two are paired", a.meets(b), false)
	c.admit("192.0.2.3")
	equal(t, "they are once a third has come", a.meets(b), true)
}

func TestPeersPageOriginsAndSeedKeyGuardTheSocket(t *testing.T) {
	t.Parallel()
	const key = "0123456789abcdef"
	c := serve(t, peeredge(block("peers", "seed_key "+key, "page_origins https://*.example.com HTTPS://App.test:443/", "page_origins http://[::1]:8080")))
	for field, admitted := range map[string]bool{
		"Origin: " + c.url:                        true,
		"Origin: https://a.b.example.com":         true,
		"Origin: https://app.test":                true,
		"Origin: http://[::1]:8080":               true,
		"Origin: https://example.com":             false,
		"Origin: https://badexample.com":          false,
		"Origin: https://a.example.com.evil.test": false,
		"Origin: http://app.test":                 false,
		"Origin: https://app.test:8443":           false,
		"Origin: null":                            false,
		wire.SeedHeader + ": " + key + "0":        false,
	} {
		m, status := knock(t, c, field)
		equal(t, field, m != nil, admitted)
		equal(t, field+" is forbidden", status == http.StatusForbidden, !admitted)
	}
	seed, _ := knock(t, c, wire.SeedHeader+": "+key)
	equal(t, "a seed's links", seed.welcome.Limits.Links, 200)
	_, status := knock(t, serve(t, peeredge()), wire.SeedHeader+": "+key)
	equal(t, "a seed where there is no key", status, http.StatusForbidden)
}

func TestPeersGetTURNCredentialsForATicketAndNeverTheSecret(t *testing.T) {
	t.Parallel()
	c := openCinema(t, true, []string{"TURN_SECRET=hunter2"}, "ice_server turn:turn.test {env.TURN_SECRET}")
	stranger, _ := knock(t, c.caddy)
	hear[*wire.Refused](stranger, &wire.Join{ID: 1, Ticket: "forged"})
	lacks(t, stranger.text.String(), "turn.test", "credential")

	m := c.admit("192.0.2.1")
	contains(t, asJSON(t, m.joined.ICEServers), `"urls":["turn:turn.test"]`, ":"+m.welcome.Peer+`","credential":"`)
	lacks(t, m.text.String()+c.log.String(), "hunter2")
}
