package e2e

import (
	"net/http"
	"testing"

	"github.com/coder/websocket"

	"github.com/peeredge/peeredge/internal/wire"
)

const (
	partnerPage = "Origin: https://www.test"
	otherPage   = "Origin: https://other.test"
)

// showTicket opens the tracker's socket as a page on another origin does. It returns nil if that is forbidden.
func showTicket(t *testing.T, c *caddy, ticket string, fields ...string) *peer {
	t.Helper()
	url := c.url + "/.peeredge/ws"
	socket, response, err := websocket.Dial(bounded(t), url, &websocket.DialOptions{
		HTTPClient: client, Subprotocols: []string{wire.Subprotocol, wire.TicketProtocol + ticket},
		HTTPHeader: request(t, http.MethodGet, url, "", fields...).Header,
	})
	if response != nil && response.StatusCode == http.StatusForbidden {
		return nil
	}
	check(t, err)
	t.Cleanup(func() { socket.CloseNow() })
	p := &peer{t: t, socket: socket}
	p.welcome = p.await("welcome")
	return p
}

func TestTheMediasCORSDecidesWhichPagesMayUseATicket(t *testing.T) {
	t.Parallel()
	const (
		allow       = "header Access-Control-Allow-Origin "
		credentials = "\nheader Access-Control-Allow-Credentials true"
		cookie      = "Cookie: " + session
	)
	o := newOrigin(t, film("", "/film").ServeHTTP)
	c := serve(t, peeredge())
	for name, site := range map[string]struct {
		cors, options string
		fields        []string
		// direct and exchanged say whether the segment's ticket, and an exchange's, let the page in.
		direct, exchanged bool
	}{
		"no CORS":              {fields: []string{partnerPage}},
		"any page":             {cors: allow + "*", fields: []string{partnerPage}, direct: true, exchanged: true},
		"this page":            {cors: allow + "https://www.test", fields: []string{partnerPage}, direct: true, exchanged: true},
		"another page":         {cors: allow + "https://www.test", fields: []string{otherPage}},
		"a sandboxed page":     {cors: allow + "*", fields: []string{"Origin: null"}},
		"cookies and any page": {cors: allow + "*" + credentials, fields: []string{partnerPage, cookie}},
		"cookies not allowed":  {cors: allow + "https://www.test", fields: []string{partnerPage, cookie}},
		"cookies allowed":      {cors: allow + "https://www.test" + credentials, fields: []string{partnerPage, cookie}, direct: true, exchanged: true},
		"set afterwards":       {cors: "header >Access-Control-Allow-Origin *", fields: []string{partnerPage}, exchanged: true},
		"removed afterwards":   {cors: allow + "*\nheader -Access-Control-*", fields: []string{partnerPage}},
		"not in page_origins":  {cors: allow + "*", options: "page_origins https://www.test", fields: []string{otherPage}},
		"in page_origins":      {options: "page_origins https://www.test", fields: []string{partnerPage}, direct: true, exchanged: true},
	} {
		c.write(c.site(site.cors, peeredge(block("peers", site.options)), o.proxy()))
		c.reload()
		get(t, c.url+"/film/index.m3u8").has(wire.TrackerHeader, "/.peeredge/")
		direct := get(t, c.url+"/film/seg0.ts", site.fields...).has(wire.TrackerHeader, "/.peeredge/").ticket()
		exchanged := exchange(t, c.url+"/film/seg0.ts", direct, site.fields...).ticket()
		equal(t, name+": both replies have a ticket", direct != "" && exchanged != "", true)
		equal(t, name+": the segment's ticket admits", showTicket(t, c, direct, site.fields...) != nil, site.direct)
		equal(t, name+": an exchange's ticket admits", showTicket(t, c, exchanged, site.fields...) != nil, site.exchanged)
	}
}

func TestAPageOnAnotherOriginUsesOnlyTicketsThatItCouldRead(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, film("", "/open", "/closed").ServeHTTP)
	site := func(c *caddy, options ...string) string {
		return c.site("header /open/* Access-Control-Allow-Origin *", peeredge(options...), o.proxy())
	}
	c := newCaddy(t)
	c.write(site(c))
	c.start()
	ticket := func(folder string, fields ...string) string {
		get(t, c.url+folder+"/index.m3u8").status(http.StatusOK)
		return get(t, c.url+folder+"/seg0.ts", fields...).ticket()
	}
	own := ticket("/open", partnerPage)
	p := showTicket(t, c, own, partnerPage)
	for name, other := range map[string]string{
		"none": "", "a forged one": own[:len(own)-4] + "AAAA", "another page's": ticket("/open", otherPage),
		"the site's own page's": ticket("/open"), "one of media without CORS": ticket("/closed", partnerPage),
	} {
		equal(t, "the page gets in with "+name, showTicket(t, c, other, partnerPage) != nil, false)
		if other != "" {
			equal(t, "a join with "+name, p.join(other).Reason, string(wire.BadTicket))
		}
	}
	equal(t, "a join with its own", p.join(own).Type, "joined")

	c.write(site(c, "prefetch off"))
	c.reload()
	equal(t, "a join after a reload", p.join(ticket("/open", partnerPage)).Type, "joined")
	c.write(site(c, block("peers", "page_origins https://other.test")))
	c.reload()
	equal(t, "the membership once page_origins leaves the page out", p.await("left").Reason, string(wire.Reconfigured))
}
