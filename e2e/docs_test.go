package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// manual returns the text of each page by its path.
func manual(t *testing.T) map[string]string {
	pages := map[string]string{}
	for _, pattern := range []string{"../*.md", "../docs/*.md", "../examples/*.md", "../examples/*/*.md"} {
		names, _ := filepath.Glob(pattern)
		for _, name := range names {
			text, err := os.ReadFile(name)
			check(t, err)
			pages[name] = string(text)
		}
	}
	return pages
}

var (
	fenced      = regexp.MustCompile("(?ms)^ *```(\\w*)\n(.*?)^ *```$")
	inlineCode  = regexp.MustCompile("`[^`\n]*`")
	link        = regexp.MustCompile(`\]\(([^)\s]+)\)|(?:src|srcset|href)="([^"]+)"`)
	heading     = regexp.MustCompile(`(?m)^#+ (.*)$`)
	punctuation = regexp.MustCompile(`[^\pL\pN _-]`)
	siteAddress = regexp.MustCompile(`^(\{|\(|\S*[.:]|localhost)`)
	variable    = regexp.MustCompile(`\{(?:env\.|\$)(\w+)\}`)
)

// asConfig puts an excerpt in its place: it may be a whole config, or part of a site.
func asConfig(excerpt string) string {
	for line := range strings.Lines(excerpt) {
		if line = strings.TrimSpace(line); line != "" && line[0] != '#' {
			if siteAddress.MatchString(line) {
				return excerpt
			}
			break
		}
	}
	return block("video.example.com", excerpt)
}

// sample returns a value that suits a variable with this name.
func sample(name string) string {
	switch {
	case strings.Contains(name, "HASH"):
		return passwordHash
	case strings.Contains(name, "REDIS_URL"):
		return "redis://127.0.0.1:1"
	}
	return "a-secret-that-is-long-enough"
}

func TestEveryCaddyfileInTheManualIsValid(t *testing.T) {
	t.Parallel()
	count := 0
	for name, text := range manual(t) {
		for i, match := range fenced.FindAllStringSubmatch(text, -1) {
			if !strings.EqualFold(match[1], "caddyfile") {
				continue
			}
			count++
			t.Run(fmt.Sprintf("%s block %d", name[len("../"):], i+1), func(t *testing.T) {
				c := newCaddy(t)
				for _, v := range variable.FindAllStringSubmatch(match[2], -1) {
					c.env = append(c.env, v[1]+"="+sample(v[1]))
				}
				// Validating opens the log files.
				config := strings.ReplaceAll(asConfig(match[2]), "/var/log/", c.dir+"/")
				// It also reads player_script.
				config = strings.ReplaceAll(config, "/srv/hls.min.js", c.dir+"/hls.min.js")
				check(t, os.WriteFile(c.dir+"/hls.min.js", []byte("self.Hls = class {};"), 0o600))
				check(t, os.WriteFile(c.config, []byte(config), 0o600))
				c.succeed("validate", "--config", c.config)
			})
		}
	}
	equal(t, "found any", count > 0, true)
}

// anchors returns the names that GitHub gives a page's headings.
func anchors(text string) (names []string) {
	for _, match := range heading.FindAllStringSubmatch(fenced.ReplaceAllString(text, ""), -1) {
		names = append(names, strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(match[1]), ""), " ", "-"))
	}
	return names
}

func TestEveryLinkInTheManualLeadsSomewhere(t *testing.T) {
	t.Parallel()
	pages := manual(t)
	for name, text := range pages {
		prose := inlineCode.ReplaceAllString(fenced.ReplaceAllString(text, ""), "")
		for _, match := range link.FindAllStringSubmatch(prose, -1) {
			address := match[1] + match[2]
			if strings.Contains(address, "://") {
				continue
			}
			file, anchor, _ := strings.Cut(address, "#")
			target := name
			if file != "" {
				target = filepath.Join(filepath.Dir(name), file)
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s links to %s, which does not exist", name, address)
			} else if anchor != "" && !slices.Contains(anchors(pages[target]), anchor) {
				t.Errorf("%s links to %s, which has no such heading", name, address)
			}
		}
		if page, isDoc := strings.CutPrefix(name, "../docs/"); isDoc && !strings.Contains(pages["../README.md"], "(docs/"+page+")") {
			t.Errorf("the README does not list %s", name)
		}
	}
}
