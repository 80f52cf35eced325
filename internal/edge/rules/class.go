package rules

import (
	"bytes"
	"path"
	"strings"
	"unicode/utf8"
)

// A Class is what a request is taken to be for.
type Class uint8

// The classes, from the least to the most certain to be media.
const (
	ClassOther Class = iota // not media, unless the reply shows otherwise
	ClassKey                // never media: a key
	ClassNamed              // media only because the operator says so
	ClassSegment
	ClassManifest
)

// ClassByExtension goes by a path's extension, in any letter case.
func ClassByExtension(urlPath string) Class {
	switch strings.ToLower(path.Ext(urlPath)) {
	case ".m3u8", ".m3u", ".mpd":
		return ClassManifest
	case ".ts", ".m2ts", ".mts", ".m4s", ".mp4", ".m4v", ".m4a", ".m4f", ".mp4a", ".mp4v", ".fmp4", ".mov",
		".cmfv", ".cmfa", ".cmft", ".cmfm", ".ismv", ".isma", ".dash", ".webm", ".weba", ".mkv", ".ogv", ".ogg", ".oga",
		".aac", ".ac3", ".ec3", ".eac3", ".mp3", ".opus", ".flac", ".vtt", ".webvtt", ".ttml":
		return ClassSegment
	case ".key":
		return ClassKey
	}
	return ClassOther
}

// ClassByType goes by a media type.
func ClassByType(t string) Class {
	switch {
	case strings.HasSuffix(t, "mpegurl"), t == "application/dash+xml", t == "application/dash-patch+xml", t == "video/vnd.mpeg.dash.mpd":
		return ClassManifest
	case strings.HasPrefix(t, "video/"), strings.HasPrefix(t, "audio/"), t == "application/mp4", t == "text/vtt":
		return ClassSegment
	}
	return ClassOther
}

// IsDocument reports whether a media type is that of a page or of JSON.
func IsDocument(t string) bool {
	return t == "text/html" || t == "application/xhtml+xml" || strings.HasSuffix(t, "/json") || strings.HasSuffix(t, "+json")
}

// isSource tells TypeScript from MPEG-TS, which share an extension and, on many
// servers, a content type. Opening is the start of the body.
func isSource(urlPath, t string, opening []byte) bool {
	if ext := strings.ToLower(path.Ext(urlPath)); ext != ".ts" && ext != ".mts" {
		return false
	}
	if strings.HasSuffix(t, "script") {
		return true
	}
	// A rune may be cut off at the end.
	for range utf8.UTFMax - 1 {
		if len(opening) > utf8.UTFMax && !utf8.Valid(opening) {
			opening = opening[:len(opening)-1]
		}
	}
	control := func(r rune) bool { return r < ' ' && r != '\t' && r != '\r' && r != '\n' }
	return utf8.Valid(opening) && !bytes.ContainsFunc(opening, control) && bytes.ContainsAny(opening, ";(){}=/*'\"\n")
}
