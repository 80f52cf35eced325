// Package tracker admits viewers to swarms by ticket, and pairs them.
package tracker

import "net/http"

// Tracker serves the viewers of any number of sites.
type Tracker struct {
	limits  Limits
	signer  *signer
	sources sources
}

// New returns a running Tracker.
func New(cfg Config) (*Tracker, error) {
	limits, err := cfg.Limits.withDefaults()
	if err != nil {
		return nil, err
	}
	return &Tracker{limits: limits, signer: newSigner()}, nil
}

// Close stops the Tracker.
func (t *Tracker) Close() error { return nil }

// Serve answers a viewer's request to connect.
func (t *Tracker) Serve(w http.ResponseWriter, _ *http.Request, _ Viewer) {
	http.Error(w, "tracker-full", http.StatusServiceUnavailable)
}
