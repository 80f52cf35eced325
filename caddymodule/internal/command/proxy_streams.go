package command

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/caddyserver/caddy/v2/caddyconfig/httpcaddyfile"

	"github.com/peeredge/peeredge/internal/folder"
	"github.com/peeredge/peeredge/internal/manifest"
	"github.com/peeredge/peeredge/web"
)

const (
	watchPath = "/.peeredge/watch"

	searchTime    = 5 * time.Second
	searchEntries = 1_000_000
	shownStreams  = 100
)

// siteURL returns the address at which a browser on this machine reaches the site.
func (f *proxyFlags) siteURL() string {
	from, _ := httpcaddyfile.ParseAddress(f.from) // checkFrom has parsed it
	hasCertificate := from.Port == "443" || (from.Host != "" && from.Port != "80")
	scheme := from.Scheme
	if scheme == "" {
		scheme = map[bool]string{true: "https", false: "http"}[hasCertificate]
	}
	host := cmp.Or(strings.ReplaceAll(strings.Trim(from.Host, "[]"), "*", "www"), f.boundHost())
	address := net.JoinHostPort(host, from.Port)
	address = strings.TrimSuffix(address, map[string]string{"http": ":80", "https": ":443"}[scheme])
	return scheme + "://" + strings.TrimSuffix(address, ":")
}

// boundHost prefers localhost, where browsers share without HTTPS.
func (f *proxyFlags) boundHost() string {
	coversLocalhost := func(bind string) bool {
		address, _ := netip.ParseAddr(strings.Trim(bind, "[]"))
		return address.IsUnspecified() || address == netip.IPv6Loopback() || bind == "127.0.0.1" || strings.Contains(bind, "/")
	}
	if len(f.bind) == 0 || slices.ContainsFunc(f.bind, coversLocalhost) {
		return "localhost"
	}
	return strings.Trim(f.bind[0], "[]")
}

// printLinks tells the operator alone what there is to watch. The site lists nothing.
func (f *proxyFlags) printLinks(ctx context.Context, out io.Writer) {
	var text strings.Builder
	site := f.siteURL()
	hasMore := true
	if f.root != "" {
		ctx, cancel := context.WithTimeout(ctx, searchTime)
		defer cancel()
		hasMore = listStreams(&text, site, f.root, folder.Search(ctx, f.root, searchEntries))
	}
	if hasMore {
		fmt.Fprintf(&text, "\nTo watch any HLS stream of the site, add its path to %s%s?src=\n", site, watchPath)
	}
	if web.EmbeddedPlayer() == nil {
		text.WriteString("\nThis build has no hls.js, so the watch page shares nothing. Build with \"make build\", or set player_script in a Caddyfile.\n")
	}
	_, _ = fmt.Fprintln(out, text.String()) // the server runs on without a terminal
}

// listStreams reports whether the operator may need a link that it has not printed.
func listStreams(text *strings.Builder, site, root string, found folder.Contents) (hasMore bool) {
	// What the watch page can play comes first.
	streams := slices.Clone(found.Streams)
	slices.SortStableFunc(streams, func(a, b folder.Stream) int { return cmp.Compare(b.Format, a.Format) })
	switch {
	case len(streams) > 0:
		fmt.Fprintf(text, "\nStreams in %s:\n", printable(root))
	case found.PlainVideos > 0:
		fmt.Fprintf(text, "\nFound no streams in %s, only plain video files, which viewers cannot share. To make a stream of one:\n\n", printable(root))
		text.WriteString("  ffmpeg -i film.mp4 -c:v libx264 -pix_fmt yuv420p -c:a aac -hls_time 4 -hls_playlist_type vod film.m3u8\n")
	default:
		fmt.Fprintf(text, "\nFound no streams in %s: it has no HLS playlist (.m3u8) and no DASH manifest (.mpd).\n", printable(root))
	}
	for _, stream := range streams[:min(len(streams), shownStreams)] {
		note, link := linkTo(site, stream)
		fmt.Fprintf(text, "\n  %s%s\n  %s\n", printable(stream.Path[1:]), note, link)
	}
	if more := len(streams) - shownStreams; more > 0 {
		fmt.Fprintf(text, "\n  and %d more\n", more)
	}
	if found.Partial {
		text.WriteString("\nThe folder is too large to search in full, so it may hold more. All of it is served.\n")
	}
	return found.Partial || len(streams) == 0 || len(streams) > shownStreams
}

func linkTo(site string, stream folder.Stream) (note, link string) {
	direct := site + (&url.URL{Path: stream.Path}).EscapedPath()
	query, ok := web.WatchQuery(stream.Path)
	switch {
	case stream.Format == manifest.DASH:
		return " (DASH, which the watch page cannot play: give this address to dash.js or Shaka Player)", direct
	case !ok:
		return " (the watch page refuses a path with a backslash or a control character)", direct
	}
	return "", site + watchPath + "?" + query
}

// printable keeps a file's name from steering the terminal.
func printable(name string) string {
	if strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsGraphic(r) || r == unicode.ReplacementChar }) {
		return strconv.Quote(name)
	}
	return name
}
