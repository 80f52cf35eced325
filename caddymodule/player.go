package caddymodule

import (
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"strings"

	"github.com/caddyserver/caddy/v2"

	"github.com/peeredge/peeredge/web"
)

// A player is the hls.js of one site. It is zero if the site has none.
type player struct {
	// file is served by the edge. Otherwise browsers load remoteURL.
	file      *web.Player
	remoteURL string
}

// playerURL returns where browsers load hls.js: a path on this site, or an absolute
// URL. It is empty if the site has no player.
func (h *Handler) playerURL() string {
	if h.player.file == nil {
		return h.player.remoteURL
	}
	return h.ownPrefix + playerFile + "?v=" + h.player.file.Version()
}

func (p player) serve(w http.ResponseWriter, r *http.Request) {
	switch {
	case p.file != nil:
		p.file.ServeHTTP(w, r)
	case p.remoteURL != "":
		http.Redirect(w, r, p.remoteURL, http.StatusFound)
	default:
		http.Error(w, "peeredge: this build has no hls.js: use make build, or set player_script", http.StatusNotFound)
	}
}

const (
	wantPlayer     = "want hls.min.js from the dist folder of hls.js, as a file or an https:// URL"
	maxPlayerBytes = 16 << 20
)

var urlStart = regexp.MustCompile(`^([A-Za-z][A-Za-z0-9+.-]+:|//)`)

// newPlayer reads the option player_script. It contacts no URL.
func newPlayer(option string) (p player, err error) {
	if option == "" {
		return player{file: web.EmbeddedPlayer()}, nil
	}
	switch place := caddy.NewReplacer().ReplaceKnown(option, ""); {
	case place == "":
		err = errors.New("it is empty here")
	case !urlStart.MatchString(place):
		p.file, err = readPlayer(place)
	case hasUserInfo(place):
		return p, errors.New("peers player_script: every viewer is sent this URL; want one without a user name or password")
	default:
		p.remoteURL, err = playerAddress(place)
	}
	if err != nil {
		return p, fmt.Errorf("peers player_script %q: %w; %s", option, err, wantPlayer)
	}
	return p, nil
}

// hasUserInfo also judges a URL that does not parse. A path may hold an @, as in /npm/hls.js@1.
func hasUserInfo(address string) bool {
	_, rest, _ := strings.Cut(address, "//")
	authority, _, _ := strings.Cut(rest, "/")
	return strings.Contains(authority, "@")
}

func playerAddress(text string) (string, error) {
	u, err := url.Parse(text)
	if err != nil || !originSyntax.MatchString(strings.ToLower(u.Scheme+"://"+u.Host)) || !validPort(u.Port()) || strings.Contains(u.Host, "*") {
		return "", errors.New("browsers cannot load that URL")
	}
	if strings.HasSuffix(u.Path, ".mjs") {
		return "", errors.New("it is an ES module")
	}
	return u.String(), nil
}

func readPlayer(name string) (*web.Player, error) {
	// Opening a pipe would wait for a writer.
	info, err := os.Stat(name)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, errors.New("this machine has no such file")
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular():
		return nil, errors.New("it is not a file")
	case info.Size() > maxPlayerBytes:
		return nil, errors.New("it is larger than 16 MiB")
	}
	source, err := os.ReadFile(name)
	if err != nil {
		return nil, err
	}
	return web.NewPlayer(source)
}
