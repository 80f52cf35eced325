// Package peeredge is a Caddy plugin that caches HLS and DASH at the edge, and
// lets viewers' browsers pass segments to each other.
//
// Importing it registers the plugin. Its configuration is described by
// [github.com/peeredge/peeredge/caddymodule.Handler].
package peeredge

import _ "github.com/peeredge/peeredge/caddymodule" // registers the modules, the directive and the commands
