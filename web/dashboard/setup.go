package dashboard

// Setup is how this Caddy was started, by which the page words its first steps.
type Setup struct {
	// Proxy says that the operator runs `caddy peeredge proxy`, and has flags for options.
	Proxy bool `json:"proxy"`
	// Sites has one for each peeredge directive, or for the first few.
	Sites []Site `json:"sites"`
}

// Site is one peeredge directive.
type Site struct {
	// Watch is the address of its watch page, up to "src=". It is empty if no browser can reach it.
	Watch string `json:"watch"`
	// Sharing is "on", "consent" or "off".
	Sharing string `json:"sharing"`
}
