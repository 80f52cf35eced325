package stats

import "strings"

// A Browser is a kind of browser or player.
type Browser string

// Browsers lists all kinds. Every browser on an iPhone plays with Safari's engine, so
// they are one kind. Apps that play HLS without a browser are "app".
var Browsers = [...]Browser{"chrome", "edge", "firefox", "safari", "android", "ios", "tv", "app"}

// browserMarks are tried in order, since a User-Agent names the browsers that it resembles too.
var browserMarks = []struct {
	browser Browser
	marks   []string
}{
	{"tv", []string{"TV", "Web0S", "Tizen", "CrKey", "; AFT", "BRAVIA", "PlayStation", "Xbox"}},
	{"ios", []string{"iPhone", "iPad"}},
	{"firefox", []string{"Firefox/"}},
	{"android", []string{"Android"}},
	{"edge", []string{"Edg/"}},
	{"chrome", []string{"Chrome/"}},
	{"safari", []string{"Safari/", "Macintosh"}},
}

// maxUserAgentBytes are looked at.
const maxUserAgentBytes = 256

func browserOf(userAgent string) Browser {
	userAgent = userAgent[:min(len(userAgent), maxUserAgentBytes)]
	// Safari's own HLS player sends AppleCoreMedia.
	if !strings.HasPrefix(userAgent, "Mozilla/") && !strings.HasPrefix(userAgent, "AppleCoreMedia/") {
		return "app"
	}
	for _, kind := range browserMarks {
		for _, mark := range kind.marks {
			if strings.Contains(userAgent, mark) {
				return kind.browser
			}
		}
	}
	return "app"
}
