package inject

import (
	"bufio"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"fmt"
	"io"
	"iter"
	"net/http"
	"strings"
	"sync"

	"github.com/andybalholm/brotli"
	fastgzip "github.com/klauspost/compress/gzip"
	fastzlib "github.com/klauspost/compress/zlib"
	"github.com/klauspost/compress/zstd"
)

// maxZstdWindow is the most that browsers accept (RFC 9659). The other formats
// bound their own windows: 32 KiB for gzip and deflate, 16 MiB for Brotli.
const maxZstdWindow = 8 << 20

// A coding is a Content-Encoding that we can undo and redo.
type coding struct {
	name     string
	decode   func(dst io.Writer, src *bufio.Reader) error
	encoders sync.Pool
}

type encoder interface {
	io.WriteCloser
	Flush() error
	Reset(io.Writer)
}

// Levels and windows are low because every view of a page pays for them.
var (
	gzipCoding = &coding{name: "gzip", decode: decodeGzip, encoders: sync.Pool{New: func() any {
		return fastgzip.NewWriter(nil)
	}}}
	deflateCoding = &coding{name: "deflate", decode: decodeDeflate, encoders: sync.Pool{New: func() any {
		return fastzlib.NewWriter(nil)
	}}}
	brotliCoding = &coding{name: "br", decode: decodeBrotli, encoders: sync.Pool{New: func() any {
		return brotli.NewWriterOptions(nil, brotli.WriterOptions{Quality: 4, LGWin: 18})
	}}}
	zstdCoding = &coding{name: "zstd", decode: decodeZstd, encoders: sync.Pool{New: func() any {
		// NewWriter fails only on invalid options.
		w, _ := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(256<<10))
		return w
	}}}
)

// codingOf returns the coding of a body, which is nil if it has none.
func codingOf(h http.Header) (c *coding, known bool) {
	switch strings.ToLower(strings.Join(h["Content-Encoding"], ",")) {
	case "", "identity":
		return nil, true
	case "gzip", "x-gzip":
		return gzipCoding, true
	case "deflate":
		return deflateCoding, true
	case "br":
		return brotliCoding, true
	case "zstd":
		return zstdCoding, true
	}
	return nil, false
}

func (c *coding) borrowEncoder(dst io.Writer) encoder {
	e := c.encoders.Get().(encoder)
	e.Reset(dst)
	return e
}

func (c *coding) returnEncoder(e encoder) {
	e.Reset(io.Discard)
	c.encoders.Put(e)
}

func decodeGzip(dst io.Writer, src *bufio.Reader) error {
	var r gzip.Reader
	for {
		if err := r.Reset(src); err != nil {
			return err
		}
		r.Multistream(false)
		if _, err := io.Copy(dst, &r); err != nil {
			return err
		}
		// Like browsers, overlook stray bytes after the last member.
		if next, _ := src.Peek(2); string(next) != "\x1f\x8b" {
			return nil
		}
	}
}

// decodeDeflate takes zlib, as the standard has it, and the raw streams that some origins send.
func decodeDeflate(dst io.Writer, src *bufio.Reader) error {
	head, err := src.Peek(2)
	if err != nil {
		return err
	}
	var r io.Reader
	if isZlib := head[0]&0x0f == 8 && (int(head[0])<<8|int(head[1]))%31 == 0; !isZlib {
		r = flate.NewReader(src)
	} else if r, err = zlib.NewReader(src); err != nil {
		return err
	}
	_, err = io.Copy(dst, r)
	return err
}

func decodeBrotli(dst io.Writer, src *bufio.Reader) error {
	_, err := io.Copy(dst, brotli.NewReader(src))
	return err
}

func decodeZstd(dst io.Writer, src *bufio.Reader) error {
	r, err := zstd.NewReader(src, zstd.WithDecoderConcurrency(1), zstd.WithDecoderLowmem(true),
		zstd.WithDecoderMaxWindow(maxZstdWindow), zstd.WithDecoderMaxMemory(maxZstdWindow))
	if err != nil {
		return err
	}
	defer r.Close()
	_, err = io.Copy(dst, r)
	return err
}

// A decoder turns a decompressor, which wants to read, into something that can
// be fed. The decompressor runs as a coroutine, so when feed's sequence ends,
// all that the input holds so far has come out, and a flush can pass it on.
type decoder struct {
	input []byte
	ended bool
	err   error

	yield  func([]byte) bool // hands over output, or nil to ask for input
	resume func() ([]byte, bool)
	stop   func()
}

func newDecoder(c *coding) *decoder {
	d := new(decoder)
	d.resume, d.stop = iter.Pull(func(yield func([]byte) bool) {
		d.yield = yield
		if err := c.decode(d, bufio.NewReader(d)); err != nil {
			d.err = fmt.Errorf("peeredge: the origin's page is not valid %s: %w", c.name, err)
		}
	})
	return d
}

// feed returns the output for b. Each piece is valid until the next.
func (d *decoder) feed(b []byte) iter.Seq[[]byte] {
	d.input = b
	return func(yield func([]byte) bool) {
		for {
			if output, _ := d.resume(); output == nil || !yield(output) {
				return
			}
		}
	}
}

// end returns the last output. After it, err tells whether the stream was whole.
func (d *decoder) end() iter.Seq[[]byte] {
	d.ended = true
	return d.feed(nil)
}

// Read is the decompressor's source.
func (d *decoder) Read(b []byte) (int, error) {
	for len(d.input) == 0 {
		if d.ended || !d.yield(nil) {
			d.ended = true
			return 0, io.EOF
		}
	}
	n := copy(b, d.input)
	d.input = d.input[n:]
	return n, nil
}

// Write is the decompressor's destination.
func (d *decoder) Write(b []byte) (int, error) {
	if len(b) > 0 && !d.yield(b) {
		return 0, io.ErrClosedPipe
	}
	return len(b), nil
}
