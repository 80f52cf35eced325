package command

import (
	"fmt"
	"net"

	"github.com/caddyserver/caddy/v2"
	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/peeredge/peeredge/internal/stun"
)

// proxyFlags describe one site.
type proxyFlags struct {
	from, root, admin                   string
	to, bind, trustedProxies            []string
	headersUp, headersDown              []string
	changeHost, insecure                bool
	internalCerts, noRedirects          bool
	accessLog, debug                    bool
	memory, disk, diskDir, ttl          string
	stun, redis, site, nativeHLS        string
	ignoreQuery, ignorePath, originAuth []string
	remoteMedia                         []string
	noPeers, consent                    bool
	dashboard, login, price             string
}

func proxyCommand() *cobra.Command {
	var f proxyFlags
	var onlyPrint bool
	cmd := &cobra.Command{
		Use:   "proxy [--from <address>] (--to <origin> | --root <folder>)",
		Short: "Runs an edge with no config file",
		Long: `Runs the cache, the tracker and the dashboard for one site, with no config file.

As with reverse-proxy, a --from address with a host name gets HTTPS unless it
starts with http://, and an origin is plain HTTP unless it starts with https://.
Browsers share only over HTTPS or on localhost.

With --root, it prints a link for each stream in the folder. The link opens a page
that plays the stream. The site itself lists nothing.

The dashboard and its /metrics are on a port of this machine alone. To reach them
from elsewhere, give --dashboard a path on the site, and a --dashboard-login.

For any further option, start a Caddyfile from what --print writes.`,
		Example: `  caddy peeredge proxy --from video.example.com --to origin:8080
  caddy peeredge proxy --from :8080 --root /srv/video --disk off
  caddy peeredge proxy --from video.example.com --to https://origin.example.com \
      --dashboard /dashboard --dashboard-login 'admin:{env.PASSWORD}' --print`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return fmt.Errorf("unexpected argument %q: name the site with --from, and the origin with --to", args[0])
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, _ []string) error {
			file, err := f.caddyfile()
			if err != nil {
				return err
			}
			config, err := file.adapt()
			if err != nil {
				return err
			}
			if onlyPrint {
				_, err = cmd.OutOrStdout().Write(file.formatted())
				return err
			}
			return f.run(cmd, config)
		},
	}
	f.declareServer(cmd)
	f.declareEdge(cmd)
	cmd.Flags().BoolVar(&onlyPrint, "print", false, "Print the Caddyfile for these flags, and run nothing")
	cmd.Flags().SortFlags = false
	return cmd
}

// declareServer has all the flags of reverse-proxy, under the same names.
func (f *proxyFlags) declareServer(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVarP(&f.from, "from", "f", "localhost", "The site's address, as viewers see it")
	flags.StringSliceVarP(&f.to, "to", "t", nil, "The origin's address; may be repeated for its replicas")
	flags.StringVar(&f.root, "root", "", "A folder to serve, in place of an origin")
	flags.BoolVarP(&f.changeHost, "change-host-header", "c", false, "Send the origin its own name as Host")
	flags.BoolVar(&f.insecure, "insecure", false, "Accept any certificate from the origin")
	flags.StringArrayVarP(&f.headersUp, "header-up", "H", nil, `A header to send to the origin, as "Name: value"; may be repeated`)
	flags.StringArrayVarP(&f.headersDown, "header-down", "d", nil, "A header to set on the origin's replies, or -Name to remove one; may be repeated")
	flags.BoolVarP(&f.internalCerts, "internal-certs", "i", false, "Get the site's certificate from Caddy's own authority")
	flags.BoolVarP(&f.noRedirects, "disable-redirects", "r", false, "Do not redirect HTTP to HTTPS")
	flags.StringSliceVar(&f.bind, "bind", nil, "The local addresses to listen on (default all)")
	flags.StringSliceVar(&f.trustedProxies, "trusted-proxies", nil, "The ranges of load balancers whose X-Forwarded-For names the viewer")
	flags.StringVar(&f.admin, "admin", "off", "The address of Caddy's admin endpoint, which purge needs, such as localhost:2019")
	flags.BoolVar(&f.accessLog, "access-log", false, "Log each request")
	flags.BoolVarP(&f.debug, "debug", "v", false, "Log at the debug level")
	for _, name := range []string{"to", "change-host-header", "insecure", "header-up", "header-down"} {
		cmd.MarkFlagsMutuallyExclusive("root", name)
	}
}

func (f *proxyFlags) declareEdge(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.memory, "memory", "", "The media to keep in memory (default 256MiB)")
	flags.StringVar(&f.disk, "disk", "10GiB", "The media to keep on disk, or off")
	flags.StringVar(&f.diskDir, "disk-dir", "", "The folder for it (default peeredge in Caddy's data directory)")
	flags.StringVar(&f.ttl, "ttl", "", "The lifetime of segments, in place of the origin's")
	flags.StringSliceVar(&f.ignoreQuery, "ignore-query", nil, "Query parameters that nothing checks, to leave out of a segment's key")
	flags.StringArrayVar(&f.ignorePath, "ignore-path", nil, "A regular expression for the same in the path; may be repeated")
	flags.StringSliceVar(&f.originAuth, "origin-auth", nil, `Have the origin approve each request: the names of the tokens in URLs, or "" for none`)
	flags.StringArrayVar(&f.remoteMedia, "remote-media", nil, "The URL of a folder on a CDN whose media viewers may share; may be repeated")
	flags.BoolVar(&f.noPeers, "no-peers", false, "Only cache: viewers share nothing")
	flags.BoolVar(&f.consent, "consent", false, "Share only once the page has called peeredge.enable()")
	flags.StringVar(&f.nativeHLS, "native-hls", "", "Where HLS that a browser would play by itself moves to hls.js: auto (default), always or off")
	flags.StringVar(&f.stun, "stun", "", "The UDP address of the STUN server, or off (default "+stun.DefaultAddress+")")
	flags.StringVar(&f.redis, "redis", "", "The URL of the Redis that several edges share; may hold {env.NAME}")
	flags.StringVar(&f.site, "site", "", "The name under which edges share swarms (default the host)")
	flags.StringVar(&f.dashboard, "dashboard", "2020", "A port on localhost, a path on the site, or off")
	flags.StringVar(&f.login, "dashboard-login", "", "Its <user>:<password>; may hold {env.NAME} or {file.PATH}")
	flags.StringVar(&f.price, "price-per-gb", "", `What sending 1 GB costs, for the dashboard, such as 0.05 or "0.05 EUR" (default currency USD)`)
	cmd.MarkFlagsMutuallyExclusive("no-peers", "consent")
	cmd.MarkFlagsMutuallyExclusive("no-peers", "native-hls")
	cmd.MarkFlagsMutuallyExclusive("no-peers", "remote-media")
}

// run returns only if the server does not start.
func (f *proxyFlags) run(cmd *cobra.Command, config []byte) error {
	dashboard := f.dashboard
	if port := f.dashboardPort(); port != "" {
		// Two Caddys would both listen there, and answer in turn.
		probe, err := net.Listen("tcp", "127.0.0.1:"+port)
		if err != nil {
			return fmt.Errorf("--dashboard %s: choose another port, or off: %w", port, err)
		}
		_ = probe.Close()
		dashboard = "http://localhost:" + port + "/"
	}
	runsProxy.Store(true)
	caddy.TrapSignals()
	if err := caddy.Load(config, true); err != nil {
		return err
	}
	caddy.Log().Info("peeredge is serving", zap.String("from", f.from), zap.String("dashboard", dashboard))
	f.printLinks(cmd.Context(), cmd.OutOrStdout())
	select {}
}
