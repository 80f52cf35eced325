//go:build linux

package main

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"regexp"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/peeredge/peeredge/bench/internal/rig"
)

const (
	viewersAtOnce  = 8
	requestTimeout = 5 * time.Minute
)

// A viewer checks every byte that it gets, which wrk cannot.
type viewer struct {
	*http.Client
	base string
}

// newViewer speaks HTTPS if it is given roots.
func newViewer(address string, roots *x509.CertPool, http2 bool) viewer {
	transport := &http.Transport{DisableCompression: true, MaxIdleConnsPerHost: viewersAtOnce, ForceAttemptHTTP2: http2}
	v := viewer{Client: &http.Client{Transport: transport, Timeout: requestTimeout}, base: "http://" + address}
	if roots != nil {
		transport.TLSClientConfig, v.base = &tls.Config{RootCAs: roots}, "https://"+address
	}
	return v
}

func (v viewer) open(ctx context.Context, path string) (*http.Response, error) {
	return rig.Open(ctx, v.Client, v.base+path)
}

// fetch reads a whole reply, and reports whether the cache calls it a hit.
func (v viewer) fetch(ctx context.Context, path string) (hit bool, err error) {
	reply, err := v.open(ctx, path)
	if err != nil {
		return false, err
	}
	return claimsHit(reply.Header), checkBody(reply)
}

// watch fetches a stream's playlist and then all its segments.
func (v viewer) watch(ctx context.Context, s stream) error {
	if _, err := v.fetch(ctx, s.playlist()); err != nil {
		return err
	}
	return v.fetchAll(ctx, segmentPaths(s))
}

func (v viewer) fetchAll(ctx context.Context, paths []string) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(viewersAtOnce)
	for _, path := range paths {
		group.Go(func() error {
			_, err := v.fetch(ctx, path)
			return err
		})
	}
	return group.Wait()
}

func segmentPaths(s stream) []string {
	paths := make([]string, s.segments)
	for i := range paths {
		paths[i] = s.segment(i)
	}
	return paths
}

func claimsHit(h http.Header) bool {
	return strings.HasPrefix(h.Get("Cache-Status"), "peeredge; hit") ||
		h.Get("X-Cache") == "HIT" ||
		strings.Contains(h.Get("X-Varnish"), " ") // a hit also names the request that stored it
}

// checkBody holds a body against the origin's, and closes it.
func checkBody(reply *http.Response) error {
	defer reply.Body.Close()
	path := reply.Request.URL.Path
	want, contentType := content(path)
	var got io.Reader = reply.Body
	if contentType == "text/html" {
		page, err := io.ReadAll(got)
		if err != nil {
			return err
		}
		got = bytes.NewReader(scriptTag.ReplaceAll(page, nil))
	}
	size := min(want.Size(), 64*kib)
	n, err := io.CopyBuffer(&comparer{want, make([]byte, size)}, struct{ io.Reader }{got}, make([]byte, size))
	if err == nil && n != want.Size() {
		err = io.ErrUnexpectedEOF
	}
	if err != nil {
		return fmt.Errorf("%s, after %d of %d bytes: %w", path, n, want.Size(), err)
	}
	return nil
}

var scriptTag = regexp.MustCompile(`<script src="/\.peeredge/[^"]*"></script>`)

// A comparer accepts only the bytes that come next in want, at most len(scratch) at a time.
type comparer struct {
	want    io.Reader
	scratch []byte
}

func (c *comparer) Write(got []byte) (int, error) {
	n, _ := io.ReadFull(c.want, c.scratch[:len(got)]) // too few bytes differ as well
	if !bytes.Equal(got, c.scratch[:n]) {
		return 0, errors.New("not the origin's bytes")
	}
	return n, nil
}

// writeCertificate makes a certificate for loopback, and stores it with its key in one file.
func writeCertificate(path string) (*x509.CertPool, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: "127.0.0.1"},
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore:   time.Now().Add(-time.Hour),
		NotAfter:    time.Now().AddDate(0, 1, 0),
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	if err != nil {
		return nil, err
	}
	secret, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, err
	}
	text := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(text)
	text = append(text, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: secret})...)
	return roots, os.WriteFile(path, text, 0o600)
}
