package e2e

import (
	"fmt"
	"strings"
	"testing"
)

func TestPeersOptionsThatAreWrongAreNamedWithoutSecrets(t *testing.T) {
	t.Parallel()
	for options, want := range map[string]string{
		block("peers", "upload_rate 5Mbit"):                         `peers upload_rate "5Mbit": want the bytes a second`,
		block("peers", "upload_rate 5Mb/s"):                         "want the bytes a second",
		block("peers", "storage none"):                              "want a size such as 32MiB, or off",
		block("peers", "keep lru"):                                  `peers keep "lru": want utility or reward`,
		block("peers", "scope 10.0.0.0/33"):                         `peers scope "10.0.0.0/33": want the word address, or ranges`,
		block("peers", "scope address", "scope 10.0.0.0/8"):         "keep one kind",
		block("peers", "min_viewers 0"):                             "want a whole number above 0",
		block("peers", "rollout 101%"):                              "want a whole percentage from 0% to 100%",
		block("peers", "page_origins example.com"):                  `peers page_origins "example.com": want an origin`,
		block("peers", "page_origins https://*"):                    "want an origin",
		block("peers", "fallback_origin origin:8080"):               "such as https://origin.example.com",
		block("peers", "fallback_origin https://me:hunter2@o.test"): "without a user name or password",
		block("peers", "seed_key hunter2"):                          "want at least 16 random characters",
		"ice_server turn://me:hunter2@turn.test":                    "ice_server: want a URL such as stun:",
		"ice_server hunter2 turn:turn.test":                         "ice_server: want a URL such as stun:",
		"ice_server turn:turn.test me hunter2":                      "want a URL, and for a TURN server its secret",
		"ice_server stun:stun.test hunter2":                         "a STUN server takes no secret",
		"ice_server turn:turn.test {env.ABSENT}":                    "ice_server number 1: the secret is missing or empty here",
		strings.Repeat("ice_server turn:turn.test hunter2\n", 9):    "want at most 8",
		`"peers": {"rollout": -1}`:                                  "peers rollout -1: want a percentage",
		`"peers": {"storage": {"size": -1}}`:                        "peers storage -1: want a positive value",
		`"peers": {"scope": {"groups": [[]]}}`:                      "a group is empty",
		`"ice_servers": [{"url": "turn:t:0", "secret": "hunter2"}]`: "ice_server number 1: want a URL",
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			c := newCaddy(t)
			if strings.HasPrefix(options, `"`) {
				c.writeJSON(fmt.Sprintf(`{"admin": {"disabled": true}, "apps": {"http": {"servers": {"video": {
					"listen": [%q], "routes": [{"handle": [{"handler": "peeredge", %s}]}]}}}}}`, loopback(c.port), options))
			} else {
				c.write(c.site(peeredge(options)))
			}
			message := c.fail("validate", "--config", c.config)
			contains(t, message, "peeredge: ", want)
			lacks(t, message, "hunter2")
		})
	}
}
