package cause

// A wording is all that is said of a cause, and how much of it makes advice.
type wording struct {
	name               string
	alarm              alarm
	title, explanation string
	cures              []string
}

const (
	dropControl = "`header_down -Cache-Control` in `reverse_proxy`"
	onlyMedia   = " That suits an origin that serves nothing but media."
)

var words = [count]wording{
	FirstCopy: {"first-copy", never, "First copies", "No other viewer had these segments yet.", nil},
	Alone:     {"alone", never, "Viewers who watched alone", "Nobody else was watching in the same quality.", nil},
	StartUp:   {"start-up", never, "Start-up", "A viewer's first segments come from the edge, so that playback starts at once.", nil},
	Overhead:  {"overhead", never, "Manifests and signalling", "Manifests, headers, errors, the script and the tracker's messages.", nil},
	Seed:      {"seed", never, "Copies for seeds", "Your seeds fetched these to pass them on.", nil},

	NoScript: {"no-script", fault, "Pages lack the script", "Browsers played on a page that never asked for the script.", []string{
		"Put `<script src=\"https://<this site>/.peeredge/client.js\"></script>` first in the page's head. " +
			"The edge does that by itself for pages that pass through it, unless `inject off` is set.",
	}},
	BlockedScript: {"csp", fault, "A Content Security Policy blocks the script", "The page's policy forbids the script or its connection.", []string{
		"Add `'self'` to the policy's `script-src` and `connect-src`.",
	}},
	NoHTTPS: {"no-https", fault, "Pages are served without HTTPS", "On plain HTTP the script cannot check segments, so it stays off.", []string{
		"Serve the page over HTTPS. Caddy does that by itself once the site's address is a domain name without `http://`.",
	}},
	BlockedSocket: {"socket", fault, "Viewers cannot reach the tracker", "The script ran, but its WebSocket was blocked or refused.", []string{
		"Let WebSockets to `/.peeredge/ws` through each proxy, firewall and CDN in front of Caddy.",
		"If the tracker refuses them, raise `connections` or `connections_per_address` in `limits`, or name the page's host in `page_origins`.",
	}},
	IdleScript: {"idle-script", usual, "The script stays idle", "The page has the script, but it never connected. Viewers who called `peeredge.disable()` count here, since they send nothing.", []string{
		"Put the script before the player's, and call `peeredge.disable()` only when a viewer asks. In the page's console, `peeredge.stats()` shows its state.",
	}},
	Native: {"native-hls", fault, "Viewers use the browser's own HLS player", "The browser fetched these segments by itself, where no script can see them.", []string{
		"The default, `native_hls auto` in `peers`, has only Chrome play through hls.js. For other browsers set `native_hls always`, and try it on an iPhone first.",
		"If that is set, a build without hls.js needs `player_script`. docs/players.md lists the streams that stay native.",
	}},
	Worker: {"worker", fault, "The player loads in a worker", "The script sees only the requests of the page itself.", []string{
		"Have the player fetch manifests and segments on the page's main thread. Only its parsing may run in a worker.",
	}},
	App: {"app", chosen, "Viewers play in apps", "Apps, televisions and tools such as VLC run no script.", []string{
		"Only browsers share. Offer these viewers a page that plays the stream, such as `/.peeredge/watch?src=<path>`.",
	}},
	OptedOut: {"opted-out", chosen, "Viewers opted out", "Their browsers send Global Privacy Control.", []string{
		"Their choice stands. To try sharing yourself, use a browser profile without that setting: Brave and Firefox's private windows have it on.",
	}},
	NoConsent: {"consent", chosen, "Viewers have not consented", "With `consent`, a viewer shares only once its page has called `peeredge.enable()`.", []string{
		"Have the page ask its viewer and call `peeredge.enable()`, or remove `consent`.",
	}},
	Control: {"control", chosen, "The control group", "The rollout leaves these browsers without peers, for comparison.", []string{
		"Set `rollout 100%` in `peers`.",
	}},

	PeersOff: {"peers-off", never, "Sharing is off", "The site is set up as a cache alone.", []string{"Remove `peers off`."}},
	PlainFile: {"plain-file", chosen, "Plain files are not shared", "Peers share HLS and DASH. A file such as an MP4 is only cached.", []string{
		"Package it as HLS, and play the playlist: `ffmpeg -i film.mp4 -c copy -f hls -hls_playlist_type vod film.m3u8`.",
		"If these files are segments already, serve their manifests through the same `peeredge`.",
	}},
	Unlisted: {"unlisted", fault, "No manifest lists the segments", "The edge shares only the segments of manifests that it has read.", []string{
		"Serve the manifests through the same `peeredge` as their segments. `caddy peeredge inspect <URL>` shows whether they can be read.",
	}},
	Token: {"token", fault, "A token splits the cache", "Each viewer has its own URL for the same segment.", []string{
		"Set `ignore_query <name>` if Caddy checks the token or nothing does, `origin_auth <name>` if the origin does, or `ignore_path <pattern>` for one in the path. " +
			"docs/origins.md has recipes for Wowza, OvenMediaEngine and SRS.",
	}},
	Private: {"private", fault, "The origin keeps media private", "Segments are marked `private` or `no-store`.", []string{
		"If all viewers get the same bytes, have the origin send `Cache-Control: public, max-age=3600` on segments. Or set " + dropControl + "." + onlyMedia,
	}},
	Session: {"session", fault, "The origin ties media to a session", "Segments are marked `private` or `no-store`, and each viewer brings a cookie or a login.", []string{
		"If all viewers get the same bytes, set `origin_auth` together with " + dropControl + ". One copy is then shared, and the origin still approves each viewer." + onlyMedia,
		"For MediaMTX, set its `hlsCDNSecret` and `header_up Authorization \"Bearer <secret>\"` instead, as in docs/origins.md.",
	}},
	Credentials: {"credentials", fault, "The origin serves media only with a login", "It refuses a request without the viewer's credentials, and does not mark segments `public`.", []string{
		"Set `origin_auth`, so that one copy is shared and the origin still approves each viewer. Or check logins in Caddy, before `peeredge`.",
	}},
	NoLifetime: {"no-lifetime", fault, "The origin gives segments no lifetime", "With `no-cache` or `max-age=0`, the origin must be asked for each viewer.", []string{
		"Set `ttl 1m` for a live stream, or `ttl 24h` for titles that never change. nginx-rtmp needs this: see docs/origins.md.",
	}},
	Varies: {"varies", fault, "Segments differ between viewers", "The reply varies with the viewer's headers, is compressed, or had other bytes for another viewer.", []string{
		"If all viewers get the same bytes, set `header_down -Vary` in `reverse_proxy`, and have the origin compress no segment. Then purge the stream.",
	}},
	TooLarge: {"too-large", fault, "Segments are too large", "They exceed `segment_size`, or the room in the cache.", []string{
		"Package shorter segments, or raise `segment_size` in `limits`. Then purge the stream.",
	}},
	NoTicket: {"no-ticket", fault, "Segments come without a ticket", "The edge cannot tell how its route treats the other segments, or the player asks for ranges that no manifest lists.", []string{
		"Rewrite only a path's prefix before `peeredge`, and put no part of the URL into a header or the upstream's name.",
	}},

	Unreachable: {"unreachable", usual, "Peers cannot connect to each other", "Another viewer had these segments, but no link to it opened.", []string{
		"Keep `stun` on and reachable, and let UDP pass between viewers.",
		"Where networks cannot reach each other, pair viewers only within their own with `scope`.",
		"A TURN server in `ice_server` links the rest, but its bytes are not saved.",
	}},
	Slow: {"slow", usual, "Partners are too slow", "A partner had these segments, but could not send them in time.", []string{
		"Raise or remove `upload_rate`, `upload_ratio` and `uploads` in `peers`. If viewers' own uplinks are the limit, run `caddy peeredge seed` near them.",
	}},
	Urgent: {"urgent", usual, "Players cannot wait for peers", "A partner had these segments, but the player's buffer was too short to risk a wait.", []string{
		"Let the player buffer at least 6 s: `maxBufferLength` in hls.js, and for a live stream `liveSyncDuration`.",
	}},
	NoUploader: {"no-uploader", usual, "No viewer uploads", "The viewers who had these segments only receive, as on a phone or a metered link.", []string{
		"Run `caddy peeredge seed` where sending is cheap.",
	}},
	Scope: {"scope", chosen, "Viewers are kept apart", "Only viewers outside the same `scope` group had these segments.", []string{
		"Widen or remove `scope` in `peers`. Behind a load balancer, name it in `trusted_proxies`, so that the edge sees viewers' own addresses.",
	}},
	MinViewers: {"min-viewers", chosen, "The audience is too small to pair", "Nobody is paired below `min_viewers`.", []string{
		"Lower or remove `min_viewers` in `peers`.",
	}},
	TURN: {"turn", usual, "Peers meet only through TURN", "A TURN server had to send these bytes.", []string{
		"Keep `stun` on and reachable, and let UDP pass between viewers.",
	}},

	Unknown: {"unknown", usual, "Viewers do not share, for an unknown reason", "They reached the tracker, but did not ask it about these segments.", []string{
		"Run `caddy peeredge inspect <URL>` on the stream, and `peeredge.stats()` in a viewer's console. docs/troubleshooting.md explains both.",
	}},
	Unrecorded: {"unrecorded", never, "Not recorded", "An earlier release counted these bytes, and kept no causes.", nil},
}
