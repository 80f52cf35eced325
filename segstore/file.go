package segstore

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"hash/crc32"
	"io"
	"os"
	"slices"
	"time"

	"github.com/peeredge/peeredge/segstore/policy"
)

// One entry is one file. Format version 1, with big-endian numbers:
//
//	8 bytes  "peeredg" and the version byte
//	4 bytes  length of the label
//	4 bytes  CRC-32C of the label
//	label    JSON, see fileLabel
//	body
const (
	fileMagic     = "peeredg\x01"
	fileLeadBytes = len(fileMagic) + 8
	maxLabelBytes = 4 << 20
)

var errDamaged = errors.New("damaged cache file")

// fileLabel holds the key as bytes, because JSON would alter text that is not UTF-8.
type fileLabel[M any] struct {
	Resource []byte     `json:"resource"`
	Variant  []byte     `json:"variant"`
	Fetched  time.Time  `json:"fetched"`
	Size     int64      `json:"size"`
	Checksum uint32     `json:"crc32c"`
	Digests  []byte     `json:"digests"`
	Meta     M          `json:"meta"`
	Place    labelPlace `json:"place,omitzero"`

	bodyOffset int64
}

// labelPlace is the lasting part of a policy.Place. Times are in nanoseconds.
type labelPlace struct {
	Rendition uint64        `json:"rendition,string"`
	Index     int64         `json:"index"`
	Start     time.Duration `json:"start"`
	Duration  time.Duration `json:"duration"`
	Live      bool          `json:"live,omitempty"`
}

func (p labelPlace) place() policy.Place {
	return policy.Place{Rendition: p.Rendition, Index: p.Index, Start: p.Start, Duration: p.Duration, Live: p.Live}
}

func (l *fileLabel[M]) key() Key {
	return Key{Resource: string(l.Resource), Variant: string(l.Variant)}
}

func (l *fileLabel[M]) description() Description[M] {
	d := Description[M]{Fetched: l.Fetched, Meta: l.Meta, Size: l.Size}
	for digest := range slices.Chunk(l.Digests, sha256.Size) {
		d.Digests = append(d.Digests, [sha256.Size]byte(digest))
	}
	return d
}

// writeEntry writes a complete entry and returns the file's length.
func writeEntry[M any](w io.Writer, e *Entry[M]) (int64, error) {
	label := fileLabel[M]{
		Resource: []byte(e.Key.Resource), Variant: []byte(e.Key.Variant),
		Fetched: e.Fetched, Size: e.Body.size, Checksum: e.Body.checksum, Meta: e.Meta,
		Place: labelPlace{e.Place.Rendition, e.Place.Index, e.Place.Start, e.Place.Duration, e.Place.Live},
	}
	for _, digest := range e.Body.digests {
		label.Digests = append(label.Digests, digest[:]...)
	}
	text, err := json.Marshal(label)
	if err != nil {
		return 0, err
	}
	lead := binary.BigEndian.AppendUint32([]byte(fileMagic), uint32(len(text)))
	lead = binary.BigEndian.AppendUint32(lead, crc32.Checksum(text, castagnoli))
	n, err := w.Write(append(lead, text...))
	if err != nil {
		return 0, err
	}
	body, err := e.Body.CopyTo(context.Background(), w, 0, -1, nil)
	return int64(n) + body, err
}

// readLabel reads and checks all of a file but its body.
func readLabel[M any](r io.ReaderAt, fileSize int64) (*fileLabel[M], error) {
	var lead [fileLeadBytes]byte
	if _, err := r.ReadAt(lead[:], 0); err != nil || !bytes.HasPrefix(lead[:], []byte(fileMagic)) {
		return nil, errDamaged
	}
	length := int64(binary.BigEndian.Uint32(lead[len(fileMagic):]))
	if length > min(maxLabelBytes, fileSize) {
		return nil, errDamaged
	}
	text := make([]byte, length)
	if _, err := r.ReadAt(text, int64(fileLeadBytes)); err != nil ||
		crc32.Checksum(text, castagnoli) != binary.BigEndian.Uint32(lead[len(fileMagic)+4:]) {
		return nil, errDamaged
	}
	label := &fileLabel[M]{bodyOffset: int64(fileLeadBytes) + length}
	if json.Unmarshal(text, label) != nil || label.Size != fileSize-label.bodyOffset ||
		int64(len(label.Digests)) != (label.Size+BlockSize-1)/BlockSize*sha256.Size {
		return nil, errDamaged
	}
	return label, nil
}

// openEntry opens a file and reads its label.
func openEntry[M any](path string) (*os.File, *fileLabel[M], error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, nil, err
	}
	var label *fileLabel[M]
	info, err := file.Stat()
	if err == nil {
		label, err = readLabel[M](file, info.Size())
	}
	if err != nil {
		_ = file.Close()
		return nil, nil, err
	}
	return file, label, nil
}

// readBody checks the whole body before anyone gets a byte of it. It takes
// over the file: a body for which memory has no room is served from there.
func readBody[M any](file *os.File, label *fileLabel[M], memory *memoryTier[M]) (*Body, error) {
	var b *Body
	if memory.fits(label.Size) {
		b = memory.newPage(label.Size)
	}
	var err error
	if b != nil {
		// In pieces, so that each is summed while the processor's cache has it.
		for at := 0; at < len(b.pages[0]) && err == nil; at += 2 * BlockSize {
			piece := b.pages[0][at:min(at+2*BlockSize, len(b.pages[0]))]
			_, err = file.ReadAt(piece, label.bodyOffset+int64(at))
			b.checksum = crc32.Update(b.checksum, castagnoli, piece)
		}
		_ = file.Close()
	} else {
		b = memory.newBody(label.Size)
		b.file, b.fileOffset = file, label.bodyOffset
		sum, buffer := crc32.New(castagnoli), copyBuffers.Get().(*[BlockSize]byte)
		_, err = io.CopyBuffer(sum, io.NewSectionReader(file, label.bodyOffset, label.Size), buffer[:])
		copyBuffers.Put(buffer)
		b.checksum = sum.Sum32()
	}
	if err != nil || b.checksum != label.Checksum {
		b.Release()
		return nil, errDamaged
	}
	b.digests = label.description().Digests
	b.seal()
	return b, nil
}
