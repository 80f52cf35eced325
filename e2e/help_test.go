package e2e

import (
	"regexp"
	"strings"
	"testing"
)

var (
	listedCommand = regexp.MustCompile(`(?m)^  ([a-z]+)  +[A-Z]`)
	longFlag      = regexp.MustCompile(`--[a-z][a-z-]*`)
)

func TestEveryCommandHasHelpWithAnExampleOfItsOwnFlags(t *testing.T) {
	t.Parallel()
	c := newCaddy(t)
	overview := c.succeed("peeredge")
	contains(t, overview, "Examples:\n  caddy peeredge ")
	var names []string
	for _, match := range listedCommand.FindAllStringSubmatch(overview, -1) {
		name := match[1]
		names = append(names, name)
		text, flags, _ := strings.Cut(c.succeed("peeredge", name, "--help"), "\nFlags:\n")
		contains(t, text, "Examples:\n  caddy peeredge "+name+" ")
		_, usage, _ := strings.Cut(text, "Usage:")
		for _, flag := range longFlag.FindAllString(usage, -1) {
			contains(t, flags, " "+flag+" ")
		}
	}
	equal(t, "commands", strings.Join(names, " "), "inspect proxy purge seed simulate swarm")
	contains(t, c.fail("peeredge", "prxy"), `unknown command "prxy"`)
}
