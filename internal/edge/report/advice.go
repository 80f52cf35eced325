package report

import (
	"net/http"
	"path"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/peeredge/peeredge/internal/edge/cache"
	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/prefetch"
	"github.com/peeredge/peeredge/internal/stats"
)

// splitKeys is how many names one segment must arrive under before the log says so.
const splitKeys = 3

// A split collects the names under which the same bytes have been stored.
type split struct {
	mu    sync.Mutex
	names []string
}

// AdviseOnTokens warns once a rendition if a token keeps viewers from sharing its segments.
func (r *State) AdviseOnTokens(req *cache.Request, e *cache.Entry) {
	known, ok := req.Cache.Store.Describe(e.Key)
	if !ok || req.Class != rules.ClassSegment || !e.Meta.OK() || len(known.Digests) == 0 || strings.Contains(req.Name, "/../") {
		return
	}
	id := cachekey.Hash(req.Space, string(known.Digests[0][:]), string(known.Digests[len(known.Digests)-1][:]), httpcache.Decimal(known.Size))
	r.adviseOnName(req, id, known.Size)
}

// AdviseOnRemoteTokens is AdviseOnTokens for a segment on a CDN, of which the edge has only a reply's header.
func (r *State) AdviseOnRemoteTokens(req *cache.Request, h http.Header) {
	size := httpcache.FileSize(h, httpcache.ContentLength(h))
	if version := httpcache.VersionOf(h, size); version != "" {
		r.adviseOnName(req, cachekey.Hash(req.Space, path.Base(cachekey.PathOf(req.Name)), version), size)
	}
}

// adviseOnName adds the request's name to those of the segment with this id.
func (r *State) adviseOnName(req *cache.Request, id uint64, size int64) {
	s := &split{}
	if earlier, found, _ := r.splits.PeekOrAdd(id, s); found {
		s = earlier
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.names) >= splitKeys || slices.Contains(s.names, req.Name) || len(req.Name) > 2048 {
		return
	}
	if s.names = append(s.names, strings.Clone(req.Name)); len(s.names) < splitKeys {
		return
	}
	if prefix, found := tokenFolder(pathsOf(s.names)); found && titlesMayShare(req, prefix, size) {
		return
	}
	token, cure := findToken(s.names)
	if cure == "" {
		return
	}
	noticeToken(req, s.names, token, cure)
	r.splitStreams.put(streamID(req, req.Tally(http.StatusOK)), 0, time.Now())
	if req.Cache.Hints.FirstTime(req.Space, cure) {
		req.Client.Logger.Warn("one segment keeps arriving under many URLs, so viewers share nothing",
			zap.String("site", req.SiteName()), zap.String("token", concealWords(token)), zap.String("cure", concealWords(cure)))
	}
}

// concealWords leaves out a folder or a parameter's name that is itself a token.
func concealWords(text string) string {
	words := strings.Fields(text)
	for i, w := range words {
		if plain := strings.ReplaceAll(w, `\`, ""); stats.Conceal("", plain) != plain {
			words[i] = stats.Conceal("", plain)
		}
	}
	return strings.Join(words, " ")
}

// titlesMayShare reports whether the folder after prefix may be a title's, although
// these bytes are in several: as an init segment, empty subtitles or an intro are.
func titlesMayShare(req *cache.Request, prefix string, size int64) bool {
	const smallestSegment, longestIntro = 4 << 10, time.Minute
	if size < smallestSegment {
		return true
	}
	stream, _, _ := strings.Cut(req.Listing.Stream, "?")
	choosesStream := strings.Count(stream, "/") > strings.Count(prefix, "/")
	return choosesStream && !req.Listing.Live && req.Listing.Start < longestIntro
}

func pathsOf(names []string) []string {
	paths := make([]string, len(names))
	for i, name := range names {
		paths[i], _, _ = strings.Cut(name, "?")
	}
	return paths
}

// noticeToken tells the dashboard, which must show no token, in the cure or in a stream's name.
func noticeToken(req *cache.Request, names []string, token, cure string) {
	cure = "Set " + option.ReplaceAllString(cure, "`$1`$2") + "."
	if prefix, found := tokenFolder(pathsOf(names)); found {
		req.Client.Stats.Hide(req.SiteName(), prefix)
		if stats.Conceal("", prefix) != prefix {
			cure = "Set `ignore_path` for that folder if it is a session, and does not choose the stream. Caddy's log has the pattern, with … for each folder that may be a token."
		}
	} else if !plainWords.MatchString(token) || stats.Conceal("", token) != token {
		// Viewers choose the names of parameters too.
		token, cure = "the query", "Set `ignore_query` or `origin_auth`. Caddy's log has the parameters' names."
	}
	req.Client.Stats.Notice(stats.Evidence{Kind: stats.SplitCache, Subject: req.Tally(http.StatusOK).Name(), Cause: "they differ in " + token, Cure: cure})
}

var (
	plainWords = regexp.MustCompile(`^[\w. -]{1,200}$`)
	option     = regexp.MustCompile(`((?:ignore_query|ignore_path|origin_auth) .*?)( if |$)`)
	word       = regexp.MustCompile(`[A-Za-z0-9]+`)
	// leadingLetters is the fixed start of a token such as Wowza's w4135965.
	leadingLetters = regexp.MustCompile(`^[A-Za-z]*`)
)

// findToken says in what the names of one segment differ, and which option would
// merge them. It gives no token's value, since that may be a secret.
func findToken(names []string) (token, cure string) {
	path, query, _ := strings.Cut(names[0], "?")
	var parameters []string
	samePath := true
	for _, name := range names[1:] {
		otherPath, otherQuery, _ := strings.Cut(name, "?")
		samePath = samePath && otherPath == path
		ours, theirs := strings.Split(query, "&"), strings.Split(otherQuery, "&")
		for _, pair := range slices.Concat(ours, theirs) {
			if pair != "" && strings.Contains(pair, "=") && slices.Contains(ours, pair) != slices.Contains(theirs, pair) {
				parameters = append(parameters, prefetch.Parameter(pair))
			}
		}
	}
	if !samePath {
		return findPathToken(names)
	}
	slices.Sort(parameters)
	if token = strings.Join(slices.Compact(parameters), " "); token == "" {
		return "", ""
	}
	return "query parameter " + token, "ignore_query " + token + " if Caddy checks it or nothing does, origin_auth " + token + " if the origin does"
}

// minTokenLength tells a session from the number of a segment that repeats, such as silence.
const minTokenLength = 6

func findPathToken(names []string) (token, cure string) {
	paths := pathsOf(names)
	// A token is a whole folder, or one word of the file's name.
	if prefix, found := tokenFolder(paths); found {
		return "folder " + httpcache.Decimal(int64(strings.Count(prefix, "/"))) + " of the path",
			"ignore_path " + folderAfter(prefix) + " if that folder is a session, and does not choose the stream"
	}
	file := paths[0][len(cachekey.FolderOf(paths[0])):]
	for _, at := range word.FindAllStringIndex(file, -1) {
		lead := leadingLetters.FindString(file[at[0]:at[1]])
		pattern := regexp.QuoteMeta(file[max(at[0]-1, 0):at[0]]) + lead + "[0-9]+"
		// The last number in a name is the segment's own.
		if at[1]-at[0] >= minTokenLength && lead != "" && strings.ContainsAny(strings.Split(file[at[1]:], ".")[0], "0123456789") &&
			mergesAll(regexp.MustCompile(pattern), paths) {
			return "a session in the file name", "ignore_path " + pattern
		}
	}
	return "", ""
}

// tokenFolder returns what precedes the one folder in which the paths differ.
func tokenFolder(paths []string) (prefix string, found bool) {
	folders := strings.Split(paths[0], "/")
	for i := 1; i < len(folders)-1; i++ {
		prefix = strings.Join(folders[:i], "/") + "/"
		differs := slices.ContainsFunc(paths, func(path string) bool { return !strings.HasPrefix(path, prefix+folders[i]+"/") })
		if differs && len(folders[i]) >= minTokenLength && mergesAll(regexp.MustCompile(folderAfter(prefix)), paths) {
			return prefix, true
		}
	}
	return "", false
}

func folderAfter(prefix string) string { return "^" + regexp.QuoteMeta(prefix) + "[^/]+" }

func mergesAll(pattern *regexp.Regexp, paths []string) bool {
	want := pattern.ReplaceAllLiteralString(paths[0], "")
	return !slices.ContainsFunc(paths, func(path string) bool { return pattern.ReplaceAllLiteralString(path, "") != want })
}
