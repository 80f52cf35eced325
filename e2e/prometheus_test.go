//go:build slow

package e2e

import (
	"encoding/json"
	"math"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/peeredge/peeredge/internal/redistest"
)

type prometheus struct {
	t   *testing.T
	url string
}

// startPrometheus runs the example's config, but scrapes more often.
func startPrometheus(t *testing.T, target string) prometheus {
	f := readFiles(t, monitoring)
	f["/prometheus.yml"] = []byte(strings.NewReplacer("localhost:2019", target, "scrape_interval: 15s", "scrape_interval: 500ms\n  evaluation_interval: 1s").
		Replace(string(f["/prometheus.yml"])))
	address := loopback(freePort(t))
	cmd := exec.CommandContext(t.Context(), "prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data", "--web.listen-address="+address, "--log.level=warn")
	cmd.Dir, cmd.SysProcAttr, cmd.Stderr = f.onDisk(t), withParent(), os.Stderr
	check(t, cmd.Start())
	t.Cleanup(func() { cmd.Wait() })
	p := prometheus{t, "http://" + address}
	eventually(t, "Prometheus", func() bool {
		got := attempt(t, client, request(t, http.MethodGet, p.url+"/-/ready", ""))
		return got.err == nil && got.StatusCode == http.StatusOK
	})
	return p
}

// await returns the first finite value that a query gives, and the labels of its series.
func (p prometheus) await(query string) (value float64, labels map[string]string) {
	p.t.Helper()
	eventually(p.t, "a value for "+query, func() bool {
		var answer struct {
			Error string
			Data  struct {
				Result []struct {
					Metric map[string]string
					Value  [2]any
				}
			}
		}
		check(p.t, json.Unmarshal(get(p.t, p.url+"/api/v1/query?query="+url.QueryEscape(query)).body, &answer))
		if answer.Error != "" {
			p.t.Fatalf("%s: %s", query, answer.Error)
		}
		for _, series := range answer.Data.Result {
			value, _ = strconv.ParseFloat(series.Value[1].(string), 64)
			if labels = series.Metric; !math.IsNaN(value) && !math.IsInf(value, 0) {
				return true
			}
		}
		return false
	})
	return value, labels
}

func TestEveryQueryInTheExamplesFindsDataInPrometheus(t *testing.T) {
	streams, f := broadcast(), film("", "/film")
	redis := "redis " + redistest.Start(t).URL()
	c := proxy(t, newOrigin(t, f.ServeHTTP), redis, block("peers", "rollout 50%", "scope 127.0.0.0/8"))
	p := startPrometheus(t, c.admin)
	p.await("caddy_peeredge_viewers == 0")
	// A scope group's series begin with its first request.
	get(t, c.url+"/film/index.m3u8")
	p.await("caddy_peeredge_scope_starts_total == 0")

	warm(t, c.url+"/film/seg0.ts", f["/film/seg0.ts"])
	reportPlayback(t, c, true)
	reportPlayback(t, c, false)
	c.write(c.site(peeredge(redis), newOrigin(t, streams.ServeHTTP).proxy()))
	c.reload()
	viewers := newAudience(t, streams)
	viewers.admit(c.url+"/live.m3u8", 4)
	viewers.awaitSharing(4, 2)

	t.Run("Grafana's", func(t *testing.T) { wantPanels(prometheus{t, p.url}) })
	t.Run("the alerts'", func(t *testing.T) { wantRules(prometheus{t, p.url}) })
}

func wantPanels(p prometheus) {
	var dashboard struct {
		Templating struct{ List []struct{ Query string } }
		Panels     []struct {
			Title   string
			Targets []struct{ Expr, LegendFormat string }
		}
	}
	check(p.t, json.Unmarshal(readFiles(p.t, monitoring)["/grafana.json"], &dashboard))
	_, labels := p.await(found(p.t, `label_values\((\w+), instance\)`, dashboard.Templating.List[1].Query))
	variables := strings.NewReplacer("$edge", labels["instance"], "$__rate_interval", "5m", "$__range", "5m")
	queries := map[string]string{}
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			queries[panel.Title] = variables.Replace(target.Expr)
			_, labels := p.await(queries[panel.Title])
			for _, name := range regexp.MustCompile(`\{\{(\w+)}}`).FindAllStringSubmatch(target.LegendFormat, -1) {
				equal(p.t, panel.Title+" has the label "+name[1], labels[name[1]] != "", true)
			}
		}
	}
	for title, condition := range map[string]string{
		"Viewers": "== 4", "Offload": "> 0.2 < 0.75", "Stalled": "> 0.049 < 0.051", "Mean picture height": "> 719 < 721", "Start-up": "> 0.3 < 0.5",
		"Stuck viewers": "== 0", "Origin errors": "== 0", "Stalled by browser": "> 0.049 < 0.051", "Mean start-up by scope group": "> 0.39 < 0.41",
		"Offload by browser": "> 0.2 < 0.75", "Reachable offload": "> 0.2 <= 1",
	} {
		p.await("(" + queries[title] + ") " + condition)
	}
}

// wantRules cannot wait for the alerts to fire, so it wants each series that they read.
func wantRules(p prometheus) {
	rules := string(readFiles(p.t, monitoring)["/alerts.yml"])
	for _, selector := range regexp.MustCompile(`\b(caddy_\w+|up\b)(\{[^}]*})?`).FindAllString(rules, -1) {
		p.await(selector)
	}
	eventually(p.t, "all rules to be healthy", func() bool {
		return strings.Count(get(p.t, p.url+"/api/v1/rules").text(), `"health":"ok"`) == strings.Count(rules, "- alert:")
	})
	lacks(p.t, get(p.t, p.url+"/api/v1/alerts").text(), "Peeredge")
}
