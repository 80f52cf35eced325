package manifest

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/grafov/m3u8"
)

// variantList gathers a multivariant playlist's EXT-X-STREAM-INF tags for the
// library. Alternatives stay out: it loses those that precede an I-frame list.
type variantList struct {
	lines      []byte
	renditions []*Rendition // one for each tag in lines
	awaiting   *Rendition   // the one whose URI is on a line to come
}

var alternativeTracks = map[string]Track{"AUDIO": Audio, "VIDEO": Video, "SUBTITLES": Subtitles}

func (h *hlsReader) readVariantTag(tag string, attrs attributes) (err error) {
	if err := h.budget.addRendition(); err != nil {
		return err
	}
	r := &Rendition{ID: attrs.get("NAME"), Language: attrs.get("LANGUAGE")}
	uri := attrs.get("URI")
	switch tag {
	case "#EXT-X-STREAM-INF":
		h.variants.awaiting = r
		h.variants.add(r, attrs)
		return nil
	case "#EXT-X-MEDIA":
		if uri == "" {
			return nil // carried inside the variants
		}
		r.Track = alternativeTracks[attrs.get("TYPE")]
	case "#EXT-X-I-FRAME-STREAM-INF":
		r.Track = IFrames
		h.variants.add(r, attrs)
	default:
		r.Track = Images
		h.variants.add(r, attrs)
	}
	r.Playlist, err = h.resolve(uri)
	h.m.Renditions = append(h.m.Renditions, r)
	return err
}

func (v *variantList) add(r *Rendition, attrs attributes) {
	if score, err := strconv.ParseFloat(attrs.get("SCORE"), 64); err == nil && score > 0 && !math.IsInf(score, 0) {
		r.Score = score
	}
	v.renditions = append(v.renditions, r)
	v.lines = fmt.Appendf(v.lines, "#EXT-X-STREAM-INF:BANDWIDTH=%.20q,RESOLUTION=%.20q,CODECS=%.200q\n-\n",
		attrs.get("BANDWIDTH"), attrs.get("RESOLUTION"), attrs.get("CODECS"))
}

func (h *hlsReader) readVariantURI(uri string) (err error) {
	r := h.variants.awaiting
	if r == nil {
		return nil
	}
	h.variants.awaiting = nil
	r.Playlist, err = h.resolve(uri)
	h.m.Renditions = append(h.m.Renditions, r)
	return err
}

func (h *hlsReader) finishVariants() error {
	if len(h.media.Segments) > 0 || h.media.duration != "" {
		return malformed("it lists both segments and playlists; a playlist may hold only one of the two")
	}
	playlist := m3u8.NewMasterPlaylist()
	if err := decodeWith(playlist, h.variants.lines); err != nil {
		return err
	}
	for i, variant := range playlist.Variants[:min(len(playlist.Variants), len(h.variants.renditions))] {
		r := h.variants.renditions[i]
		r.Bandwidth, r.Codecs, r.Resolution = int64(variant.Bandwidth), variant.Codecs, variant.Resolution
		if r.Track == "" {
			r.Track = trackOfCodecs(r.Codecs)
		}
		if r.Track == "" && r.Resolution != "" {
			r.Track = Video
		}
	}
	return nil
}

func trackOfCodecs(codecs string) (track Track) {
	for codec := range strings.SplitSeq(strings.ToLower(codecs), ",") {
		switch family, _, _ := strings.Cut(strings.TrimSpace(codec), "."); family {
		case "avc1", "avc3", "hvc1", "hev1", "dvh1", "dvhe", "av01", "vp8", "vp9", "vp09", "vvc1":
			return Video
		case "mp4a", "ac-3", "ec-3", "ac-4", "opus", "flac", "vorbis":
			track = Audio
		case "wvtt", "stpp":
			if track == "" {
				track = Subtitles
			}
		}
	}
	return track
}
