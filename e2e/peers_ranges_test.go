package e2e

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"net/http"
	"slices"
	"testing"
	"time"
)

// rangeAnswer is the tracker's reply to the lookup of a byte range.
type rangeAnswer struct {
	Type, Reason, File string
	Offset, Total      int
	Digests            []byte
}

// lookUpRange asks again for as long as the answer is pending.
func (p *peer) lookUpRange(path string, e extent) (answer rangeAnswer) {
	p.t.Helper()
	eventually(p.t, "a description of "+path, func() bool {
		p.say(`{"type":"lookup","id":2,"url":%q,"offset":%d,"length":%d}`, path, e.start, e.end-e.start)
		for answer.Type = ""; answer.Type != "found" && answer.Type != "miss"; {
			_, data, err := p.socket.Read(bounded(p.t))
			check(p.t, err)
			answer = rangeAnswer{}
			check(p.t, json.Unmarshal(data, &answer))
		}
		return answer.Reason != "pending"
	})
	return answer
}

func (p *peer) wantRange(path string, e extent, file []byte) {
	p.t.Helper()
	var digests []byte
	for block := range slices.Chunk(file[e.start:e.end], 64<<10) {
		sum := sha256.Sum256(block)
		digests = append(digests, sum[:]...)
	}
	got := p.lookUpRange(path, e)
	if !bytes.Equal(got.Digests, digests) || got.Offset != e.start || got.Total != len(file) || "/"+got.File != path {
		p.t.Errorf("%s %v: got %+v", path, e, got)
	}
}

func TestPeersGetTheDigestsOfListedRangesBeforeAndAfterAKill(t *testing.T) {
	t.Parallel()
	for name, tc := range map[string]struct {
		options, manifest, file string
		extents                 func(f files) []extent
	}{
		"HLS":              {hlsOptions + "-hls_flags single_file -hls_segment_type fmp4 a.m3u8", "/a.m3u8", "/a.m4s", hlsExtents},
		"DASH by list":     {dashOptions + "-single_file 1 -an a.mpd", "/a.mpd", "/a-stream0.mp4", dashExtents},
		"DASH SegmentBase": {"-an -movflags dash+global_sidx -frag_duration 2000000 a.mp4", "/a.mpd", "/a.mp4", addSegmentBase},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := pack(t, tc.options, nil)
			extents, body := tc.extents(f), f[tc.file]
			c := proxy(t, newOrigin(t, f.ServeHTTP), "prefetch off")
			enter := func(method string, e extent) *peer {
				p := connect(t, c.url+"/.peeredge/ws")
				ticket := send(t, request(t, method, c.url+tc.file, "", byteRange(e.start, e.end))).ticket()
				equal(t, "reply to a "+method+"'s ticket", p.join(ticket).Type, "joined")
				return p
			}

			get(t, c.url+tc.manifest).is(f[tc.manifest])
			storedFile(t, c.cacheDir(), f[tc.manifest])
			for _, e := range extents[:2] {
				get(t, c.url+tc.file, byteRange(e.start, e.end)).is(body[e.start:e.end])
			}
			p, third := enter(http.MethodGet, extents[2]), extents[2]
			for _, e := range extents {
				p.wantRange(tc.file, e, body)
			}
			equal(t, "a range that is not listed", p.lookUpRange(tc.file, extent{third.start, third.end - 1}).Reason, "unknown")

			storedFile(t, c.cacheDir(), body[:mebibyte])
			c.kill()
			c.start()
			last := extents[len(extents)-1]
			enter(http.MethodHead, third).wantRange(tc.file, last, body)
		})
	}
}

func TestAnIndexIsReadFromAnOriginThatHasNoValidators(t *testing.T) {
	t.Parallel()
	f := pack(t, "-an -movflags dash+global_sidx -frag_duration 2000000 a.mp4", nil)
	extents, body := addSegmentBase(f), f["/a.mp4"]
	c := proxy(t, newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		describe(w, r.URL.Path, f[r.URL.Path])
		w.Header().Del("Etag")
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(f[r.URL.Path]))
	}), "prefetch off")
	get(t, c.url+"/a.mpd").is(f["/a.mpd"])
	for _, e := range extents[:2] {
		get(t, c.url+"/a.mp4", byteRange(e.start, e.end)).is(body[e.start:e.end])
	}
	p, third := connect(t, c.url+"/.peeredge/ws"), extents[2]
	equal(t, "reply to the ticket", p.join(get(t, c.url+"/a.mp4", byteRange(third.start, third.end)).ticket()).Type, "joined")
	for _, e := range extents {
		p.wantRange("/a.mp4", e, body)
	}
}
