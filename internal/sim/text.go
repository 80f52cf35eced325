package sim

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"io"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const maxLineBytes = 1 << 20

// openText undoes gzip, UTF-16 and byte-order marks, and ends every line with "\n".
// Other bytes pass as they are, since names are only compared.
func openText(r io.Reader) (*bufio.Reader, error) {
	text := bufio.NewReader(r)
	if lead, _ := text.Peek(2); string(lead) == "\x1f\x8b" {
		unzipped, err := gzip.NewReader(text)
		if err != nil {
			return nil, err
		}
		text = bufio.NewReader(unzipped)
	}
	var decoder transform.Transformer = transform.Nop
	switch lead, _ := text.Peek(4); {
	case len(lead) < 4:
	case string(lead) == "PK\x03\x04":
		return nil, errors.New("this is a workbook or a ZIP archive: save it as CSV")
	case lead[1] == 0 && lead[3] == 0:
		decoder = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewDecoder()
	case lead[0] == 0 && lead[2] == 0:
		decoder = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewDecoder()
	}
	return bufio.NewReaderSize(&lineEnds{Reader: transform.NewReader(text, unicode.BOMOverride(decoder))}, maxLineBytes), nil
}

// lineEnds turns "\r\n" and "\r" into "\n".
type lineEnds struct {
	io.Reader
	afterReturn bool
}

func (l *lineEnds) Read(p []byte) (int, error) {
	n, err := l.Reader.Read(p)
	if !l.afterReturn && bytes.IndexByte(p[:n], '\r') < 0 {
		return n, err
	}
	kept := p[:0]
	for _, c := range p[:n] {
		switch {
		case c == '\r':
			kept = append(kept, '\n')
		case c != '\n' || !l.afterReturn:
			kept = append(kept, c)
		}
		l.afterReturn = c == '\r'
	}
	return len(kept), err
}

// nextLine returns a line that is valid until the next read. Of one that is too
// long, it returns the end.
func nextLine(text *bufio.Reader) ([]byte, error) {
	line, err := text.ReadSlice('\n')
	for errors.Is(err, bufio.ErrBufferFull) {
		line, err = text.ReadSlice('\n')
	}
	if len(line) > 0 && errors.Is(err, io.EOF) {
		err = nil
	}
	return line, err
}
