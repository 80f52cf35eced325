package caddymodule

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/caddyserver/caddy/v2"

	"github.com/peeredge/peeredge/tracker"
)

// maxICEServers keeps the list within the least message size. A browser also
// gathers more slowly with each.
const maxICEServers = 8

// ICEServer is a STUN or TURN server beside the built-in one. Global placeholders
// such as `{env.TURN_SECRET}` are replaced in both fields.
type ICEServer struct {
	// Such as `stun:stun.example.com` or `turns:turn.example.com:443?transport=tcp`.
	URL string `json:"url"`
	// A TURN server's shared secret: coturn's `static-auth-secret`. Viewers get
	// short-lived credentials that are signed with it.
	Secret string `json:"secret,omitempty"`
}

// iceSyntax is that of RFC 7064 and RFC 7065. A browser that is given any other
// URL refuses to make a link at all.
var iceSyntax = regexp.MustCompile(`^(stun|turn)s?:(?:` + hostSyntax + `)(?::(\d+))?(\?transport=(?:udp|tcp))?$`)

// check never quotes the URL, where a secret may have been put by mistake.
func (s ICEServer) check() error {
	const longestURL = 300
	parts := iceSyntax.FindStringSubmatch(strings.ToLower(s.URL))
	switch {
	case parts == nil || !validPort(parts[2]) || len(s.URL) > longestURL:
		return want("a URL such as stun:stun.example.com:3478 or turn:turn.example.com?transport=udp, with no slashes and no user name")
	case parts[1] == "stun" && parts[3] != "":
		return errors.New("a STUN server has no transport; remove the query")
	case parts[1] == "stun" && s.Secret != "":
		return errors.New("a STUN server takes no secret; remove it, or name a TURN server")
	case parts[1] == "turn" && s.Secret == "":
		return errors.New("the secret is missing or empty here; want the TURN server's static-auth-secret after the URL")
	}
	return nil
}

// readICEServer reads:
//
//	ice_server <url> [<secret>]
func (h *Handler) readICEServer(args []string) error {
	if len(args) == 0 || len(args) > 2 {
		return want("a URL, and for a TURN server its secret")
	}
	s := ICEServer{URL: args[0], Secret: strings.Join(args[1:], "")}
	h.ICEServers = append(h.ICEServers, s)
	if strings.Contains(s.URL, "{") {
		return nil // a placeholder may have a value only where the server runs
	}
	return s.check()
}

func (h *Handler) iceServers() (servers []tracker.ICEServer, err error) {
	if len(h.ICEServers) > maxICEServers {
		return nil, fmt.Errorf("ice_server: %d are given; want at most %d", len(h.ICEServers), maxICEServers)
	}
	replacer := caddy.NewReplacer()
	for i, s := range h.ICEServers {
		s = ICEServer{URL: strings.ToLower(replacer.ReplaceKnown(s.URL, "")), Secret: replacer.ReplaceKnown(s.Secret, "")}
		if err := s.check(); err != nil {
			return nil, fmt.Errorf("ice_server number %d: %w", i+1, err)
		}
		servers = append(servers, tracker.ICEServer(s))
	}
	return servers, nil
}
