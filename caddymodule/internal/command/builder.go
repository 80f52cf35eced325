package command

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"
	"github.com/caddyserver/caddy/v2/caddyconfig/httpcaddyfile"
)

// A builder makes a Caddyfile from flags. So flags and options have one parser,
// and what --print shows is what runs.
type builder struct {
	lines []string
	// flags holds, for each line, the flag that it came from.
	flags []string
	err   error
}

func (b *builder) fail(flag string, err error) {
	if b.err == nil && err != nil {
		b.err = fmt.Errorf("--%s: %w", flag, err)
	}
}

// add appends fixed lines.
func (b *builder) add(lines ...string) {
	b.lines, b.flags = append(b.lines, lines...), append(b.flags, make([]string, len(lines))...)
}

// addFor appends a line of fixed text and a flag's values, unless it has none.
func (b *builder) addFor(flag, text string, values ...string) {
	if strings.Join(values, "") == "" {
		return
	}
	for _, value := range values {
		quoted, err := quote(value)
		b.fail(flag, err)
		text += " " + quoted
	}
	b.lines, b.flags = append(b.lines, strings.TrimSpace(text)), append(b.flags, flag)
}

func (b *builder) addIf(set bool, lines ...string) {
	if set {
		b.add(lines...)
	}
}

// open makes the last line the head of a block.
func (b *builder) open() { b.lines[len(b.lines)-1] += " {" }

// close ends a block, and drops its braces if it is empty.
func (b *builder) close() {
	if head, empty := strings.CutSuffix(b.lines[len(b.lines)-1], " {"); empty {
		b.lines[len(b.lines)-1] = head
		return
	}
	b.add("}")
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

func (b *builder) formatted() []byte {
	var text []byte
	depth := 0
	for _, line := range b.lines {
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

// errorLine finds where an error of ours or of Caddy's names its line.
var errorLine = regexp.MustCompile(`,? (?:at |\()flags:(\d+)\)?`)

// adapt returns the JSON config. Its error names the flag in place of the line.
func (b *builder) adapt() ([]byte, error) {
	adapter := caddyfile.Adapter{ServerType: httpcaddyfile.ServerType{}}
	config, _, err := adapter.Adapt(b.formatted(), map[string]any{"filename": "flags"})
	if err == nil {
		return config, nil
	}
	if at := errorLine.FindStringSubmatch(err.Error()); at != nil {
		if n, _ := strconv.Atoi(at[1]); 0 < n && n <= len(b.flags) && b.flags[n-1] != "" {
			return nil, fmt.Errorf("--%s: %s", b.flags[n-1], errorPreamble.ReplaceAllString(strings.Replace(err.Error(), at[0], "", 1), ""))
		}
	}
	return nil, err
}

var errorPreamble = regexp.MustCompile(`^(parsing caddyfile tokens for '\w+': |peeredge(_dashboard)?: )+`)
