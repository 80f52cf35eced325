package stats

import (
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	maxNameRunes = 200
	maxHidden    = 16
	// elided stands where a token or an address was.
	elided = "…"
	// pathToken is what the edge puts in place of a token that it knows of.
	pathToken = "\x01"
)

var (
	uuid      = regexp.MustCompile(`(?i)[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}`)
	word      = regexp.MustCompile(`[A-Za-z0-9]+`)
	number    = regexp.MustCompile(`[0-9]{6,}`)
	base64Run = regexp.MustCompile(`[\w+-]{16}`)
	// base64Of128 is the commonest token. Its last letter holds two bits.
	base64Of128 = regexp.MustCompile(`^[\w+-]{21}[AQgw]$`)
	syllables   = regexp.MustCompile(`[A-Z][a-z]{2,}|[a-z]{4,}`)
	vowel       = regexp.MustCompile(`(?i)[aeiouy]`)
	// term is what names have besides words.
	term      = regexp.MustCompile(`[_. -]([A-Z]{1,4}|[0-9]+[pk]?[0-9]*|[a-z]{2,3})\b|[_. -]|[0-9]{3,}p?`)
	date      = regexp.MustCompile(`^(19|20)\d\d[01]\d[0-3]\d$`)
	timestamp = regexp.MustCompile(`(^|[_. -])20\d\d(0[1-9]|1[0-2])[0-3]\d[T_-]?[0-2]\d([0-5]\d){1,2}Z?($|[_. -])`)
	extension = regexp.MustCompile(`(?i)\.(m3u8?|mpd|html?|php|ts|m4[sav]|mp[34]|cmf[av]|aac|webm|vtt|mov|mkv|og[agv]|opus|flac)$`)
	// sessionParameter differs between viewers, and not between streams.
	sessionParameter = regexp.MustCompile(`(?i)^[\w.-]*((sess|token)[\w.-]*|sid)=`)
)

// logKey serves callers without [Counters], whose stand-ins need not outlast the process.
var logKey = newNameKey()

// Conceal returns a name for a URL that is safe to show: it has no query, and no part
// of the path that looks like a token or an address. Such a part may as well be a
// title's id, so it leaves a stand-in, which keeps titles apart.
func Conceal(host, escapedPath string) string { return logKey.conceal(host, escapedPath) }

func (k nameKey) conceal(host, escapedPath string) string {
	escapedPath, _, _ = strings.Cut(escapedPath, "?")
	parts := strings.Split(escapedPath, "/")
	for i, part := range parts {
		parts[i] = k.concealPart(part)
	}
	whole := strings.Map(printable, host) + strings.Join(parts, "/")
	name := []rune(whole)
	if len(name) <= maxNameRunes {
		return whole
	}
	middle := []rune(k.standIn(whole) + elided)
	return string(slices.Concat(name[:maxNameRunes/2], middle, name[len(name)-maxNameRunes/2+len(middle):]))
}

var pathInText = regexp.MustCompile(`[^\s"']*[/?][^\s"']*`)

// ConcealText applies [Conceal] to each URL and path in a message.
func ConcealText(text string) string {
	return pathInText.ReplaceAllStringFunc(text, func(path string) string { return Conceal("", path) })
}

// printable also keeps out the marks that reorder text.
func printable(r rune) rune {
	if !unicode.IsPrint(r) {
		return unicode.ReplacementChar
	}
	return r
}

// concealPart treats each parameter after a semicolon as a word of its own.
func (k nameKey) concealPart(part string) string {
	if text, err := url.PathUnescape(part); err == nil {
		part = text
	}
	var kept []string
	for i, piece := range strings.Split(part, ";") {
		if i == 0 || !sessionParameter.MatchString(piece) {
			kept = append(kept, k.concealPiece(piece))
		}
	}
	return strings.Join(kept, ";")
}

func (k nameKey) concealPiece(piece string) string {
	suffix := extension.FindString(piece)
	stem := strings.TrimSuffix(piece, suffix)
	if isAddress(stem) || isOpaque(stem) {
		return k.standIn(stem) + suffix
	}
	return escapeUnprintable(strings.ReplaceAll(k.concealIPv4(stem), pathToken, elided)) + suffix
}

// escapeUnprintable leaves percent-encoded what cannot be shown, and a slash that parts no folders.
func escapeUnprintable(text string) string {
	var shown strings.Builder
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		if r == '/' || printable(r) == unicode.ReplacementChar {
			shown.WriteString(url.PathEscape(text[:size]))
		} else {
			shown.WriteRune(r)
		}
		text = text[size:]
	}
	return shown.String()
}

var assignment = regexp.MustCompile(`^[\w.-]+=|[~&,][\w.-]+=|=$`)

func isOpaque(stem string) bool {
	stem = timestamp.ReplaceAllString(stem, "-")
	if assignment.MatchString(stem) || uuid.MatchString(stem) {
		return true
	}
	if slices.ContainsFunc(number.FindAllString(stem, -1), func(digits string) bool { return !date.MatchString(digits) }) {
		return true
	}
	// Base64 for URLs falls into short words at its dashes.
	if slices.ContainsFunc(word.FindAllString(stem, -1), isRandom) {
		return true
	}
	return base64Run.MatchString(stem) && isJumble(stem)
}

// isJumble reports whether text has both cases, and too few of its letters in what could be words.
func isJumble(text string) bool {
	var inWords int
	for _, run := range syllables.FindAllString(text, -1) {
		if vowels := len(vowel.FindAllString(run, -1)); 4*vowels >= len(run) {
			inWords += len(run)
		}
	}
	rest := len(term.ReplaceAllString(text, ""))
	leastShare := 2.0 / 3
	if base64Of128.MatchString(text) {
		leastShare = 0.85
	}
	return text != strings.ToLower(text) && text != strings.ToUpper(text) && float64(inWords) < leastShare*float64(rest)
}

// isRandom tells "x7Kq92bd" from "1080p60" and "BigBuckBunny".
func isRandom(word string) bool {
	const shortest, longest, longHex = 8, 24, 12
	if len(word) < shortest {
		return false
	}
	var digitChanges int
	for i := 1; i < len(word); i++ {
		if (word[i] <= '9') != (word[i-1] <= '9') {
			digitChanges++
		}
	}
	isHex := len(word) >= longHex && strings.Trim(strings.ToLower(word), "0123456789abcdef") == ""
	return isHex || len(word) >= longest || 3*digitChanges >= len(word) || digitChanges >= 4 || 4*caseChanges(word) >= len(word)
}

// caseChanges counts the capitals that follow no capital and start no syllable.
func caseChanges(word string) (changes int) {
	isUpper := func(i int) bool { return i < len(word) && 'A' <= word[i] && word[i] <= 'Z' }
	isLower := func(i int) bool { return i < len(word) && 'a' <= word[i] && word[i] <= 'z' }
	for i := 1; i < len(word); i++ {
		startsWord := isLower(i+1) && isLower(i+2)
		strayCapital := isUpper(i) && !isUpper(i-1) && !startsWord
		afterCapitals := isLower(i) && i > 1 && isUpper(i-1) && isUpper(i-2)
		if strayCapital || afterCapitals {
			changes++
		}
	}
	return changes
}

// Hide says that the folder after this prefix, on this host, has turned out to be a
// viewer's token, however harmless it looks. Streams that differ only in it become one.
func (s *Counters) Hide(host, escapedPrefix string) {
	if s == nil {
		return
	}
	prefix := s.currentKey().conceal(host, escapedPrefix)
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.hidden) == maxHidden || slices.Contains(s.hidden, prefix) {
		return
	}
	s.hidden = append(s.hidden, prefix)
	for _, st := range slices.Collect(maps.Values(s.streams)) {
		if name := s.hide(st.name); name != st.name {
			delete(s.streams, st.name) // which leaves room for its heir
			s.retire(st, s.namedFor(name, st.host, st.path))
		}
	}
	for i := range s.findings {
		s.findings[i].Subject = s.hide(s.findings[i].Subject)
	}
}

// Name is like [Conceal], but its stand-ins are the dashboard's, and it also leaves out
// the folders that have been hidden.
func (s *Counters) Name(host, escapedPath string) string {
	name := s.currentKey().conceal(host, escapedPath)
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.hide(name)
}

// hide needs s.mu.
func (s *Counters) hide(name string) string {
	for _, prefix := range s.hidden {
		if rest, under := strings.CutPrefix(name, prefix); under {
			if _, after, isFolder := strings.Cut(rest, "/"); isFolder {
				name = prefix + elided + "/" + after
			}
		}
	}
	return name
}
