//go:build linux

package rig

import (
	"context"
	"fmt"
	"io"
	"net/http"
)

// Open sends a GET. Any status but 200 is an error.
func Open(ctx context.Context, client *http.Client, url string) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	response, err := client.Do(request)
	if err == nil && response.StatusCode != http.StatusOK {
		_ = response.Body.Close()
		return nil, fmt.Errorf("%s: %s", url, response.Status)
	}
	return response, err
}

// Get is like [Open], and reads the body.
func Get(ctx context.Context, client *http.Client, url string) ([]byte, error) {
	response, err := Open(ctx, client, url)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	return io.ReadAll(response.Body)
}
