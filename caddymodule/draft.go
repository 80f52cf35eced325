package caddymodule

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"
	"github.com/caddyserver/caddy/v2/caddyconfig/httpcaddyfile"
)

// A draft is a Caddyfile made from flags. So flags and options have one parser,
// and what --print shows is what runs.
type draft struct {
	lines []string
	// flags holds, for each line, the flag that it came from.
	flags []string
	err   error
}

func (d *draft) fail(flag string, err error) {
	if d.err == nil && err != nil {
		d.err = fmt.Errorf("--%s: %w", flag, err)
	}
}

// add appends fixed lines.
func (d *draft) add(lines ...string) {
	d.lines, d.flags = append(d.lines, lines...), append(d.flags, make([]string, len(lines))...)
}

// addFor appends a line of fixed text and a flag's values, unless it has none.
func (d *draft) addFor(flag, text string, values ...string) {
	if strings.Join(values, "") == "" {
		return
	}
	for _, value := range values {
		quoted, err := quote(value)
		d.fail(flag, err)
		text += " " + quoted
	}
	d.lines, d.flags = append(d.lines, strings.TrimSpace(text)), append(d.flags, flag)
}

func (d *draft) addIf(set bool, lines ...string) {
	if set {
		d.add(lines...)
	}
}

// open makes the last line the head of a block.
func (d *draft) open() { d.lines[len(d.lines)-1] += " {" }

// close ends a block, and drops its braces if it is empty.
func (d *draft) close() {
	if head, empty := strings.CutSuffix(d.lines[len(d.lines)-1], " {"); empty {
		d.lines[len(d.lines)-1] = head
		return
	}
	d.add("}")
}

var plainToken = regexp.MustCompile(`^[\w./:@%+=*\[\]-]+$`)

// quote makes one Caddyfile token of a value.
func quote(value string) (string, error) {
	switch {
	case plainToken.MatchString(value):
		return value, nil
	case strings.ContainsAny(value, "\r\n"):
		return "", errors.New("want one line of text")
	case !strings.ContainsAny(value, `"\`):
		return `"` + value + `"`, nil
	case !strings.Contains(value, "`"):
		return "`" + value + "`", nil
	}
	return "", errors.New("want no backtick beside a quote or a backslash")
}

func (d *draft) formatted() []byte {
	var text []byte
	depth := 0
	for _, line := range d.lines {
		if line == "}" {
			depth--
		}
		text = fmt.Appendln(text, strings.Repeat("\t", depth)+line)
		if strings.HasSuffix(line, "{") {
			depth++
		}
	}
	return text
}

// draftLine finds where an error of ours or of Caddy's names its line.
var draftLine = regexp.MustCompile(`,? (?:at |\()flags:(\d+)\)?`)

// adapt returns the JSON config. Its error names the flag in place of the line.
func (d *draft) adapt() ([]byte, error) {
	adapter := caddyfile.Adapter{ServerType: httpcaddyfile.ServerType{}}
	config, _, err := adapter.Adapt(d.formatted(), map[string]any{"filename": "flags"})
	if err == nil {
		return config, nil
	}
	if at := draftLine.FindStringSubmatch(err.Error()); at != nil {
		if n, _ := strconv.Atoi(at[1]); 0 < n && n <= len(d.flags) && d.flags[n-1] != "" {
			return nil, fmt.Errorf("--%s: %s", d.flags[n-1], errorPreamble.ReplaceAllString(strings.Replace(err.Error(), at[0], "", 1), ""))
		}
	}
	return nil, err
}

var errorPreamble = regexp.MustCompile(`^(parsing caddyfile tokens for '\w+': |peeredge: )+`)
