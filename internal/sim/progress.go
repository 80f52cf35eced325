package sim

import (
	"fmt"
	"io"
	"os"
	"sync/atomic"
	"time"
)

// progress rewrites one line on a terminal. Elsewhere it adds a line now and then.
type progress struct {
	out      io.Writer
	terminal bool
	began    time.Time
	calls    int
}

func newProgress(out io.Writer) *progress {
	p := &progress{out: out, began: time.Now()}
	if file, ok := out.(*os.File); ok {
		info, err := file.Stat()
		p.terminal = err == nil && info.Mode()&os.ModeCharDevice != 0
	}
	return p
}

// say is called once a second.
func (p *progress) say(text string) {
	if p.calls++; p.terminal {
		_, _ = fmt.Fprintf(p.out, "\r%-50s", text)
	} else if p.calls%5 == 2 {
		_, _ = fmt.Fprintln(p.out, text)
	}
}

func (p *progress) show(share float64) {
	left := time.Duration(float64(time.Since(p.began)) * (1 - share) / max(share, 1e-4))
	p.say(fmt.Sprintf("simulating: %.0f%%, about %v left", 100*share, left.Round(time.Second)))
}

func (p *progress) clear() {
	if p.terminal && p.calls > 0 {
		_, _ = fmt.Fprintf(p.out, "\r%50s\r", "")
	}
}

type countingReader struct {
	io.Reader
	bytes atomic.Int64
}

func (c *countingReader) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	c.bytes.Add(int64(n))
	return n, err
}
