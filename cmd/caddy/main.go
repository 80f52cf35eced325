// Command caddy is standard Caddy with the peeredge plugin.
package main

import (
	caddycmd "github.com/caddyserver/caddy/v2/cmd"

	_ "github.com/caddyserver/caddy/v2/modules/standard"

	_ "github.com/peeredge/peeredge"
)

func main() {
	caddycmd.Main()
}
