package web

import (
	"bytes"
	"embed"
	"errors"
	"net/http"
	"regexp"
	"sync"
)

// playerFolder holds hls.js only if scripts/embed-player.sh ran before the build.
//
//go:embed player
var playerFolder embed.FS

// A Player is a copy of hls.js that the edge serves.
type Player struct{ script script }

var embeddedPlayer = sync.OnceValue(func() *Player {
	source, err := playerFolder.ReadFile("player/hls.js")
	if err != nil {
		return nil
	}
	return &Player{newScript(source)}
})

// EmbeddedPlayer returns the hls.js in this build, or nil if it has none.
func EmbeddedPlayer() *Player { return embeddedPlayer() }

var moduleExport = regexp.MustCompile(`(?m)(^|[;}])export\s*(\{|default\b)`)

// NewPlayer returns a Player for an operator's copy of hls.js. It refuses the files
// that are commonly mistaken for one.
func NewPlayer(source []byte) (*Player, error) {
	text := bytes.TrimLeft(source, "\ufeff \t\r\n")
	isMarkupOrJSON := bytes.HasPrefix(text, []byte("<")) || bytes.HasPrefix(text, []byte("{"))
	switch {
	case isMarkupOrJSON, !bytes.Contains(text, []byte("Hls")):
		return nil, errors.New("it is not hls.js")
	case moduleExport.Match(text):
		return nil, errors.New("it is an ES module")
	}
	return &Player{newScript(source)}, nil
}

// Version is the value of v in the URL at which browsers may keep the player for good.
func (p *Player) Version() string { return p.script.version }

// ServeHTTP sends the player, compressed if the viewer accepts that.
func (p *Player) ServeHTTP(w http.ResponseWriter, r *http.Request) { p.script.serveVersioned(w, r) }
