package cause

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
)

var (
	// code matches a Caddyfile line in a cure, and the block that it is said to go in.
	code = regexp.MustCompile("`([a-z_]+) ?([^`]*)`( in `reverse_proxy`| in `peers`)?")
	// withoutFlag are the options that cures set, and that "caddy peeredge proxy" has no flag for.
	withoutFlag = []string{"connections", "page_origins", "player_script", "segment_size", "ice_server", "scope", "upload_rate"}
)

// ForProxy rewords a cure for an operator who runs "caddy peeredge proxy", and has no Caddyfile.
func ForProxy(cure string) string {
	needsFile := false
	cure = code.ReplaceAllStringFunc(cure, func(line string) string {
		match := code.FindStringSubmatch(line)
		if flag := flagFor(match[1], match[2]); flag != "" {
			return "`" + flag + "`"
		}
		needsFile = needsFile || slices.Contains(withoutFlag, match[1])
		return line
	})
	if needsFile {
		cure += " For an option that has no flag, start a Caddyfile from what `--print` writes."
	}
	return cure
}

// flagFor returns "" if the option has no flag.
func flagFor(option, arguments string) string {
	flag := "--" + strings.ReplaceAll(option, "_", "-")
	switch option {
	case "ignore_query", "origin_auth":
		if arguments = strings.ReplaceAll(arguments, " ", ","); arguments == "" && option == "origin_auth" {
			return flag + ` ""`
		}
	case "header_up", "header_down":
		if name, value, set := strings.Cut(arguments, " "); set {
			return flag + " " + strconv.Quote(name+": "+strings.Trim(value, `"`))
		}
	case "ignore_path":
		if arguments != "" {
			arguments = "'" + strings.ReplaceAll(arguments, "'", `'\''`) + "'"
		}
	case "peers":
		if arguments == "off" {
			return "--no-peers"
		}
		return ""
	case "native_hls", "remote_media", "ttl", "memory", "stun", "consent", "trusted_proxies":
	default:
		return ""
	}
	return strings.TrimSpace(flag + " " + arguments)
}
