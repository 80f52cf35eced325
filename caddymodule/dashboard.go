package caddymodule

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/http"
	"regexp"
	"strconv"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig/httpcaddyfile"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/peeredge/peeredge/internal/stats"
	"github.com/peeredge/peeredge/web/dashboard"
)

func init() {
	caddy.RegisterModule(Dashboard{})
	httpcaddyfile.RegisterHandlerDirective("peeredge_dashboard", parseDashboard)
	// A guard such as "respond @outside 403" must come first.
	httpcaddyfile.RegisterDirectiveOrder("peeredge_dashboard", httpcaddyfile.After, "respond")
}

// Dashboard serves a page that shows what peeredge saves, how viewers fare and what
// to fix, with the same figures as JSON and CSV. It covers every peeredge handler of
// this Caddy and, through their Redis, the other edges of their sites.
//
// It has no login of its own: put an authentication handler before it.
type Dashboard struct {
	// What it costs to send 1 GB (10⁹ bytes). Without it, no money is shown.
	PricePerGB float64 `json:"price_per_gb,omitempty"`
	// The price's currency, as a code of three letters. Default: USD.
	Currency string `json:"currency,omitempty"`
	// What dashboards call this edge. Default: the machine's name and the port.
	Name string `json:"name,omitempty"`

	app    *app
	server *caddyhttp.Server
}

// CaddyModule returns the Caddy module information.
func (Dashboard) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: "http.handlers.peeredge_dashboard", New: func() caddy.Module { return new(Dashboard) }}
}

// Provision checks the options, and touches no file.
func (d *Dashboard) Provision(ctx caddy.Context) error {
	if err := d.check(); err != nil {
		return fmt.Errorf("peeredge_dashboard: %w", err)
	}
	loaded, err := ctx.App(appID)
	if err != nil {
		return err
	}
	d.app = loaded.(*app)
	d.server, _ = ctx.Value(caddyhttp.ServerCtxKey).(*caddyhttp.Server)
	d.app.dashboards = append(d.app.dashboards, d)
	return nil
}

const (
	wantPrice = "want a price such as 0.05, and perhaps a currency such as EUR"
	maxPrice  = 1e9
)

var currencyCode = regexp.MustCompile(`^([A-Za-z]{3})?$`)

func (d *Dashboard) check() error {
	switch {
	case math.IsNaN(d.PricePerGB) || d.PricePerGB < 0 || d.PricePerGB > maxPrice:
		return fmt.Errorf("price_per_gb %v: %s", d.PricePerGB, wantPrice)
	case !currencyCode.MatchString(d.Currency):
		return fmt.Errorf("currency %q: want a code of three letters, such as EUR", d.Currency)
	}
	return nil
}

// ServeHTTP implements [caddyhttp.MiddlewareHandler]. It answers every request.
func (d *Dashboard) ServeHTTP(w http.ResponseWriter, r *http.Request, _ caddyhttp.Handler) error {
	if err := d.app.Start(); err != nil {
		return caddyhttp.Error(http.StatusServiceUnavailable, err)
	}
	page := dashboard.Page{Stats: d.app.stats, Setup: d.app.setup(r)}
	if d.PricePerGB > 0 {
		page.Price = stats.Price{PerGB: d.PricePerGB, Currency: strings.ToUpper(cmp.Or(d.Currency, "USD"))}
	}
	asked := r.URL
	if original, ok := r.Context().Value(caddyhttp.OriginalRequestCtxKey).(http.Request); ok {
		asked = original.URL
	}
	page.Serve(w, r, asked)
	return nil
}

// parseDashboard reads:
//
//	peeredge_dashboard [<matcher>] {
//		price_per_gb <price> [<currency>]
//		name         <name>
//	}
func parseDashboard(h httpcaddyfile.Helper) (caddyhttp.MiddlewareHandler, error) {
	d := new(Dashboard)
	located := func(err error) error { return fmt.Errorf("peeredge_dashboard: %w (%s:%d)", err, h.File(), h.Line()) }
	h.Next()
	if h.NextArg() {
		return nil, located(fmt.Errorf("%q: want a matcher such as /dashboard/*, and options in a block", h.Val()))
	}
	for seen := map[string]bool{}; h.NextBlock(0); {
		option, args := h.Val(), h.RemainingArgs()
		if seen[option] {
			return nil, located(fmt.Errorf("%s: it is given twice; keep one", option))
		}
		seen[option] = true
		if err := d.read(option, args); err != nil {
			return nil, located(err)
		}
	}
	return d, nil
}

func (d *Dashboard) read(option string, args []string) (err error) {
	switch option {
	case "price_per_gb":
		if len(args) > 0 {
			d.PricePerGB, err = strconv.ParseFloat(args[0], 64)
			d.Currency = strings.Join(args[1:], " ")
		}
		if len(args) == 0 || err != nil {
			return fmt.Errorf("price_per_gb %q: %s", strings.Join(args, " "), wantPrice)
		}
	case "name":
		if len(args) != 1 {
			return errors.New("name: want one name for this edge, such as frankfurt-1")
		}
		d.Name = args[0]
	default:
		return fmt.Errorf("unknown option %q: want price_per_gb or name", option)
	}
	return d.check()
}

var (
	_ caddy.Provisioner           = (*Dashboard)(nil)
	_ caddyhttp.MiddlewareHandler = (*Dashboard)(nil)
)
