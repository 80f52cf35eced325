package rules

import (
	"path"
	"regexp"
	"strings"
)

// segmentWord marks a piece of a stream: "init.mp4", "hd_seg12.mp4".
var segmentWord = regexp.MustCompile(`(?i)(^|[^a-z])(init([^a-z]|$)|(seg(ment)?|chunk|frag(ment)?)[_-]?(stream)?\d)`)

// isWholeTitle reports whether media that no manifest lists is a title of its own, by its name.
func isWholeTitle(urlPath string) bool {
	switch strings.ToLower(path.Ext(urlPath)) {
	case ".mp4", ".m4v", ".m4a", ".mov", ".webm", ".weba", ".mkv", ".ogv", ".ogg", ".oga", ".mp3", ".opus", ".flac":
		return !segmentWord.MatchString(path.Base(urlPath))
	}
	return false
}
