package manifest

import (
	"strconv"
	"strings"
)

// Field is a $Number$ or a $Time$ in a Pattern, padded with zeros to Width.
type Field struct {
	Time  bool
	Width int
}

// Of returns the field's value for one segment.
func (f Field) Of(at Position) int64 {
	if f.Time {
		return at.Time
	}
	return at.Number
}

// Pattern is text with numbers left open: each field lies between two literals.
type Pattern struct {
	Literals []string // one more than Fields
	Fields   []Field
}

const (
	maxFields     = 8
	maxFieldWidth = 64
)

// Append appends the text for one segment to dst.
func (p Pattern) Append(dst []byte, at Position) []byte {
	for i, field := range p.Fields {
		dst = appendPadded(append(dst, p.Literals[i]...), field.Of(at), field.Width)
	}
	return append(dst, p.Literals[len(p.Fields)]...)
}

// spells reports whether text is what Append would write for at.
func (p Pattern) spells(text string, at Position) bool {
	var buf [maxFieldWidth]byte
	for i, field := range p.Fields {
		rest, found := strings.CutPrefix(text, p.Literals[i])
		digits := appendPadded(buf[:0], field.Of(at), field.Width)
		if !found || len(rest) < len(digits) || rest[:len(digits)] != string(digits) {
			return false
		}
		text = rest[len(digits):]
	}
	return text == p.Literals[len(p.Fields)]
}

func appendPadded(dst []byte, value int64, width int) []byte {
	var buf [20]byte
	digits := strconv.AppendInt(buf[:0], value, 10)
	for range width - len(digits) {
		dst = append(dst, '0')
	}
	return append(dst, digits...)
}

// Map returns the pattern of what rewrite makes of p's texts. It shows rewrite
// one text, with a number in each field that occurs nowhere else, and looks for
// those numbers in the result. Fields that rewrite removes are gone from it.
func (p Pattern) Map(rewrite func(string) string) Pattern {
	// No marker overlaps itself or another: only its first digit is a 9.
	stem := freeStem(strings.Join(p.Literals, "/"))
	var text strings.Builder
	for i := range p.Fields {
		text.WriteString(p.Literals[i] + stem + strconv.Itoa(i))
	}
	text.WriteString(p.Literals[len(p.Fields)])

	var mapped Pattern
	rest := rewrite(text.String())
	for {
		before, after, found := strings.Cut(rest, stem)
		if !found || after == "" || int(after[0]-'0') >= len(p.Fields) {
			mapped.Literals = append(mapped.Literals, rest)
			return mapped
		}
		mapped.Literals = append(mapped.Literals, before)
		mapped.Fields = append(mapped.Fields, p.Fields[after[0]-'0'])
		rest = after[1:]
	}
}

// freeStem returns a 9 and some octal digits that text does not contain.
func freeStem(text string) string {
	stem := "90741"
	for strings.Contains(text, stem) {
		// The rarest continuation leaves at most an eighth of the matches.
		best, fewest := "", len(text)
		for _, digit := range "01234567" {
			if n := strings.Count(text, stem+string(digit)); n < fewest {
				best, fewest = stem+string(digit), n
			}
		}
		stem = best
	}
	return stem
}

// parsePattern reads a DASH template and fills in what is fixed for r. Like
// players, it leaves an identifier that it does not know as it stands.
func parsePattern(template string, r *Rendition, b *budget) (Pattern, error) {
	if err := b.addURL(len(template)); err != nil {
		return Pattern{}, err
	}
	var p Pattern
	var literal []byte
	for rest := template; ; {
		before, after, _ := strings.Cut(rest, "$")
		identifier, after, closed := strings.Cut(after, "$")
		if !closed {
			p.Literals = append(p.Literals, string(literal)+rest)
			return p, nil
		}
		literal, rest = append(literal, before...), after
		name, format, _ := strings.Cut(identifier, "%")
		width, _ := strconv.Atoi(strings.TrimRight(format, "diu"))
		if width > maxFieldWidth || len(p.Fields) == maxFields {
			return Pattern{}, malformed("template %.80q: want fewer than %d numbers of at most %d digits", template, maxFields, maxFieldWidth)
		}
		had := len(literal)
		switch name {
		case "":
			literal = append(literal, '$')
		case "RepresentationID":
			literal = append(literal, r.ID...)
		case "Bandwidth":
			literal = appendPadded(literal, r.Bandwidth, width)
		case "Number", "Time":
			p.Literals = append(p.Literals, string(literal))
			p.Fields = append(p.Fields, Field{Time: name == "Time", Width: width})
			literal = literal[:0]
			continue
		default:
			literal = append(literal, "$"+identifier+"$"...)
		}
		if err := b.addURL(len(literal) - had); err != nil {
			return Pattern{}, err
		}
	}
}
