package caddymodule

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig"
	"github.com/caddyserver/caddy/v2/caddyconfig/httpcaddyfile"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"github.com/dustin/go-humanize"

	"github.com/peeredge/peeredge/internal/redisconn"
	"github.com/peeredge/peeredge/internal/stun"
)

func init() {
	httpcaddyfile.RegisterDirective("peeredge", parseDirective)
	httpcaddyfile.RegisterDirectiveOrder("peeredge", httpcaddyfile.Before, "reverse_proxy")
}

// parseDirective reads:
//
//	peeredge [<matcher>] {
//		memory       <size>
//		disk         <size> [<dir>] | off
//		policy       <name>
//		prefetch     off | { segments <n>; concurrency <n>; bytes <size> }
//		ignore_query <names...>
//		ignore_path  <regexp>
//		media        <matcher>
//		ttl          <duration>
//		origin_auth  [<names...>]
//		safe_headers <names...>
//		safe_cookies <names...>
//		remote_media <urls...>
//		inject       off
//		peers        off | { <option> <arguments...>... }
//		stun         <address> | off
//		ice_server   <url> [<secret>]
//		redis        <url>
//		site         <name>
//		prefix       <path>
//		limits       { <limit> <value>... }
//	}
func parseDirective(helper httpcaddyfile.Helper) ([]httpcaddyfile.ConfigValue, error) {
	p := parser{Helper: helper, handler: new(Handler)}
	p.Next()
	matchers, matched, err := p.MatcherToken()
	if err != nil {
		return nil, p.located(err)
	}
	if notAMatcher := !matched && p.Val() != "peeredge"; notAMatcher || p.NextArg() {
		return nil, p.located(fmt.Errorf("%q: want a matcher such as /video/*, and options in a block", p.Val()))
	}
	if err := p.block("", p.options()); err != nil {
		return nil, err
	}
	values := p.NewRoute(matchers, p.handler)
	if matchers != nil {
		// The script and the tracker must be reachable whatever the matcher covers.
		route := values[0].Value.(caddyhttp.Route)
		own := caddyhttp.VarsMatcher{"{http.request.orig_uri.path}": p.handler.ownPaths()}
		route.MatcherSetsRaw = append(route.MatcherSetsRaw, caddy.ModuleMap{"vars": caddyconfig.JSON(own, nil)})
		values[0].Value = route
	}
	return values, nil
}

type parser struct {
	httpcaddyfile.Helper
	handler *Handler
}

// An option reads its arguments. Its error says what it wants instead.
type option struct {
	read    func(args []string) error
	repeats bool
	// block holds the options of its block, if it may have one.
	block map[string]option
	// secret keeps the arguments out of errors.
	secret bool
}

type want string

func (w want) Error() string { return "want " + string(w) }

func (p parser) options() map[string]option {
	h := p.handler
	return map[string]option{
		"memory": size(&h.Memory),
		"disk":   {read: h.Disk.read},
		"policy": text(&h.Policy, "the name of a policy"),
		"prefetch": off(&h.Prefetch.Off, map[string]option{
			"segments":    count(&h.Prefetch.Segments),
			"concurrency": count(&h.Prefetch.Concurrency),
			"bytes":       size(&h.Prefetch.Bytes),
		}),
		"ignore_query": list(&h.IgnoreQuery, "the names of query parameters"),
		"ignore_path": {repeats: true, read: func(args []string) error {
			if len(args) != 1 {
				return want("one regular expression")
			}
			h.IgnorePath = append(h.IgnorePath, args[0])
			return nil
		}},
		"media":        {repeats: true, read: p.readMedia},
		"ttl":          duration(&h.TTL),
		"origin_auth":  {repeats: true, read: h.readOriginAuth},
		"safe_headers": list(&h.SafeHeaders, "the names of headers"),
		"safe_cookies": list(&h.SafeCookies, "the names of cookies"),
		"remote_media": list(&h.RemoteMedia, "the URLs of folders on a CDN"),
		"inject":       off(&h.Inject.Off, nil),
		"peers":        off(&h.Peers.Off, h.Peers.options()),
		"ice_server":   {read: h.readICEServer, repeats: true, secret: true},
		"stun":         {read: h.STUN.read},
		"redis":        {read: h.readRedis, secret: true},
		"site":         text(&h.Site, "one name"),
		"prefix":       text(&h.Prefix, "a path such as "+defaultPrefix),
		"limits": {read: flag(new(bool)).read, block: map[string]option{
			"segment_size":            size(&h.Limits.SegmentSize),
			"manifest_size":           size(&h.Limits.ManifestSize),
			"manifest_segments":       count(&h.Limits.ManifestSegments),
			"manifest_depth":          count(&h.Limits.ManifestDepth),
			"message_size":            size(&h.Limits.MessageSize),
			"message_rate":            count(&h.Limits.MessageRate),
			"connections":             count(&h.Limits.Connections),
			"connections_per_address": count(&h.Limits.ConnectionsPerAddress),
			"peers_per_ticket":        count(&h.Limits.PeersPerTicket),
			"ticket_lifetime":         duration(&h.Limits.TicketLifetime),
		}},
	}
}

// block reads options until the closing brace. Parent names the option that the block belongs to.
func (p parser) block(parent string, options map[string]option) error {
	seen := map[string]bool{}
	for nesting := p.Nesting(); p.NextBlock(nesting); {
		name := strings.ToLower(p.Val())
		o, known := options[name]
		switch {
		case options == nil:
			return p.located(fmt.Errorf("%stakes no block", parent))
		case !known:
			return p.located(fmt.Errorf("%s%q: unknown option; want one of %s", parent, p.Val(), strings.Join(slices.Sorted(maps.Keys(options)), ", ")))
		case seen[name] && !o.repeats:
			return p.located(fmt.Errorf("%s%s: given twice; keep one", parent, name))
		}
		seen[name] = true
		args := p.RemainingArgs()
		if err := o.read(args); err != nil {
			if len(args) > 0 && !o.secret {
				name += " " + strconv.Quote(strings.Join(args, " "))
			}
			return p.located(fmt.Errorf("%s%s: %w", parent, name, err))
		}
		if err := p.handler.check(); err != nil {
			return p.located(err)
		}
		if err := p.block(parent+name+" ", o.block); err != nil {
			return err
		}
	}
	return nil
}

func (p parser) located(err error) error {
	return fmt.Errorf("peeredge: %w (%s:%d)", err, p.File(), p.Line())
}

func (p parser) readMedia(args []string) error {
	const wanted = want("one matcher: *, a path such as /video/*, or a @name")
	if len(args) != 1 {
		return wanted
	}
	p.Prev()
	matchers, matched, err := p.MatcherToken()
	switch {
	case err != nil:
		return err
	case !matched:
		return wanted
	case matchers == nil:
		matchers = caddy.ModuleMap{}
	}
	p.handler.MediaRaw = append(p.handler.MediaRaw, matchers)
	return nil
}

func (d *Disk) read(args []string) error {
	if d.Off = isOff(args); d.Off {
		return nil
	}
	if len(args) == 2 {
		args, d.Dir = args[:1], args[1]
	}
	if size(&d.Size).read(args) != nil {
		return want("a size such as 10GiB and perhaps a folder, or off")
	}
	return nil
}

func (s *STUN) read(args []string) error {
	if s.Off = isOff(args); s.Off {
		return nil
	}
	return text(&s.Address, "an address such as "+stun.DefaultAddress+", or off").read(args)
}

func (h *Handler) readOriginAuth(args []string) error {
	if h.OriginAuth == nil {
		h.OriginAuth = []string{}
	}
	if len(args) == 0 {
		return nil
	}
	return list(&h.OriginAuth, "the names of the tokens, or nothing").read(args)
}

func (h *Handler) readRedis(args []string) error {
	if text(&h.Redis, "").read(args) != nil {
		return want("one URL such as redis://localhost:6379, with any password percent-encoded")
	}
	if strings.Contains(h.Redis, "{") {
		return nil // a placeholder may have a value only where the server runs
	}
	return redisconn.CheckSyntax(h.Redis)
}

func isOff(args []string) bool { return len(args) == 1 && strings.EqualFold(args[0], "off") }

// single makes an option of one argument, which set stores if it is good.
func single(wanted want, set func(string) bool) option {
	return option{read: func(args []string) error {
		if len(args) != 1 || !set(args[0]) {
			return wanted
		}
		return nil
	}}
}

func text(into *string, wanted want) option {
	return single(wanted, func(arg string) bool {
		*into = arg
		return arg != ""
	})
}

func size(into *int64) option {
	return single("a size such as 256MiB", func(arg string) bool {
		n, err := humanize.ParseBytes(arg)
		*into = int64(n)
		// "1,5GiB" would be read as 15.
		return err == nil && n > 0 && n <= maxSize && !strings.Contains(arg, ",")
	})
}

func count(into *int) option {
	return single("a whole number above 0", func(arg string) bool {
		n, err := strconv.ParseInt(arg, 10, 32)
		*into = int(n)
		return err == nil && n > 0
	})
}

func duration(into *caddy.Duration) option {
	return single("a duration such as 90s or 12h", func(arg string) bool {
		d, err := caddy.ParseDuration(arg)
		*into = caddy.Duration(d)
		return err == nil && d > 0
	})
}

func list(into *[]string, wanted want) option {
	return option{repeats: true, read: func(args []string) error {
		if len(args) == 0 || slices.Contains(args, "") {
			return wanted
		}
		*into = append(*into, args...)
		return nil
	}}
}

func flag(into *bool) option {
	return option{read: func(args []string) error {
		if *into = true; len(args) > 0 {
			return want("no argument")
		}
		return nil
	}}
}

// off makes an option that is on by default.
func off(into *bool, block map[string]option) option {
	return option{block: block, read: func(args []string) error {
		*into = isOff(args)
		switch {
		case *into, len(args) == 1 && strings.EqualFold(args[0], "on"), len(args) == 0 && block != nil:
			return nil
		case block != nil:
			return want("off, or a block of options")
		}
		return want("off")
	}}
}
