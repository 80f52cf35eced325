package caddymodule

import (
	"strconv"
	"strings"
)

// options reads:
//
//	peers {
//		uploads         <n>
//		upload_rate     <size>
//		links           <n>
//		memory          <size>
//		storage         <size> | off
//		keep            utility | reward
//		scope           address | <ranges...>
//		consent
//		min_viewers     <n>
//		rollout         <percent>
//		page_origins    <origins...>
//		authorize_each
//		fallback_origin <url>
//		seed_key        <secret>
//		native_hls      auto | always | off
//		player_script   <file | url>
//	}
func (p *Peers) options() map[string]option {
	return map[string]option{
		"uploads": count(&p.Uploads),
		"upload_rate": single("the bytes a second, such as 500KB", func(arg string) bool {
			return size(&p.UploadRate).read([]string{strings.TrimSuffix(arg, "/s")}) == nil && !looksLikeBits(arg)
		}),
		"links":           count(&p.Links),
		"memory":          size(&p.Memory),
		"storage":         {read: p.Storage.read},
		"keep":            text(&p.Keep, "utility or reward"),
		"scope":           {read: p.Scope.read, repeats: true},
		"consent":         flag(&p.Consent),
		"min_viewers":     count(&p.MinViewers),
		"rollout":         single("a whole percentage from 0% to 100%", p.readRollout),
		"page_origins":    list(&p.PageOrigins, "origins such as https://example.com"),
		"native_hls":      single(wantNativeHLS, p.readNativeHLS),
		"authorize_each":  flag(&p.AuthorizeEach),
		"fallback_origin": secret(text(&p.FallbackOrigin, "one URL such as https://origin.example.com")),
		"player_script":   secret(text(&p.PlayerScript, "one file or URL, such as /srv/hls.min.js")),
		"seed_key":        secret(text(&p.SeedKey, "one secret, or a placeholder such as {env.SEED_KEY}")),
	}
}

// looksLikeBits catches "5Mb", which would be read as eight times what it means.
func looksLikeBits(rate string) bool {
	rate = strings.TrimSuffix(rate, "/s")
	return strings.HasSuffix(rate, "b") && rate != strings.ToLower(rate)
}

func secret(o option) option {
	o.secret = true
	return o
}

func (s *Storage) read(args []string) error {
	if s.Off = isOff(args); !s.Off && size(&s.Size).read(args) != nil {
		return want("a size such as 32MiB, or off")
	}
	return nil
}

func (s *Scope) read(args []string) error {
	switch {
	case len(args) == 0:
		return want("the word address, or ranges such as 10.1.0.0/16")
	case len(args) == 1 && strings.EqualFold(args[0], "address"):
		s.Address = true
	default:
		s.Groups = append(s.Groups, args)
	}
	return nil
}

func (p *Peers) readNativeHLS(arg string) bool {
	p.NativeHLS = strings.ToLower(arg)
	return isNativeHLS(p.NativeHLS)
}

func (p *Peers) readRollout(arg string) bool {
	percent, err := strconv.Atoi(strings.TrimSuffix(arg, "%"))
	p.Rollout = &percent
	return err == nil && 0 <= percent && percent <= 100
}
