package caddymodule

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"

	caddycmd "github.com/caddyserver/caddy/v2/cmd"
	"github.com/spf13/cobra"
	"golang.org/x/net/http/httpguts"

	"github.com/peeredge/peeredge/internal/edge"
	"github.com/peeredge/peeredge/internal/inspect"
)

func init() {
	caddycmd.RegisterCommand(caddycmd.Command{
		Name:  "peeredge",
		Short: "Runs a video edge, and inspects, seeds, rehearses, purges or simulates streams",
		CobraFunc: func(cmd *cobra.Command) {
			cmd.Example = `  caddy peeredge proxy --from video.example.com --to origin:8080
  caddy peeredge inspect https://video.example.com/film/main.m3u8`
			// Without these, a mistyped command would print the help and succeed.
			cmd.Args, cmd.RunE = cobra.NoArgs, func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
			cmd.AddCommand(inspectCommand(), proxyCommand(), purgeCommand(), seedCommand(), simulateCommand(), swarmCommand())
		},
	})
}

func inspectCommand() *cobra.Command {
	options := inspect.Options{Judge: edge.Judge}
	var headers []string
	cmd := &cobra.Command{
		Use:   "inspect [--json] [--base <URL>] [--header <field>] <file or URL>",
		Short: "Explains an HLS or DASH stream, and what the edge will do with it",
		Example: `  caddy peeredge inspect https://video.example.com/film/main.m3u8
  caddy peeredge inspect --header 'Cookie: session=1' https://video.example.com/film/main.mpd
  caddy peeredge inspect --json --base https://video.example.com/film/main.m3u8 main.m3u8`,
		Args: one("a manifest, as a file or a URL"),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if options.Header, err = parseHeaders(headers); err != nil {
				return err
			}
			options.Target = args[0]
			return inspect.Run(cmd.Context(), cmd.OutOrStdout(), options)
		},
	}
	cmd.Flags().BoolVar(&options.JSON, "json", false, "Print one JSON object a line for each thing that the manifest lists")
	cmd.Flags().StringVar(&options.Base, "base", "", "The URL that the manifest's relative URLs start from")
	cmd.Flags().StringArrayVarP(&headers, "header", "H", nil, "A header to send to the manifest's host; may be repeated")
	return cmd
}

// parseHeaders never quotes a field in its error, since it may be a login.
func parseHeaders(fields []string) (http.Header, error) {
	header := http.Header{}
	for _, field := range fields {
		name, value, found := strings.Cut(field, ":")
		if !found || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
			return nil, errors.New(`--header: want a name and a value, such as "Cookie: session=1"`)
		}
		header.Add(name, strings.TrimSpace(value))
	}
	return header, nil
}

func one(wanted string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) != 1 {
			return fmt.Errorf("got %d arguments; want one: %s", len(args), wanted)
		}
		return nil
	}
}

func purgeCommand() *cobra.Command {
	var prefix, stream bool
	var address, config, adapter string
	cmd := &cobra.Command{
		Use:   "purge [--prefix | --stream] [--address <admin> | --config <path>] <URL>",
		Short: "Removes media from the cache of a running Caddy",
		Example: `  caddy peeredge purge https://video.example.com/film/seg7.ts
  caddy peeredge purge --prefix https://video.example.com/film/
  caddy peeredge purge --stream --config /etc/peeredge/Caddyfile https://video.example.com/film/main.m3u8`,
		Args: one("a URL as viewers see it"),
		RunE: func(cmd *cobra.Command, args []string) error {
			request := purgeRequest{URL: args[0]}
			if prefix {
				request = purgeRequest{Prefix: args[0]}
			} else if stream {
				request = purgeRequest{Stream: args[0]}
			}
			if _, _, err := request.parse(); err != nil {
				return err
			}
			admin, err := caddycmd.DetermineAdminAPIAddress(address, nil, config, adapter)
			if err != nil {
				return fmt.Errorf("finding the admin endpoint: %w", err)
			}
			result, err := sendPurge(admin, request)
			if err == nil {
				_, err = fmt.Fprint(cmd.OutOrStdout(), result)
			}
			return err
		},
	}
	cmd.Flags().BoolVar(&prefix, "prefix", false, "Remove everything whose URL starts with this one")
	cmd.Flags().BoolVar(&stream, "stream", false, "Remove this manifest, the playlists under it, and all that they list")
	cmd.Flags().StringVar(&address, "address", "", "The address of Caddy's admin endpoint")
	cmd.Flags().StringVarP(&config, "config", "c", "", "A config file to take that address from")
	cmd.Flags().StringVarP(&adapter, "adapter", "a", "", "The adapter of that file")
	cmd.MarkFlagsMutuallyExclusive("prefix", "stream")
	return cmd
}

func sendPurge(admin string, request purgeRequest) (result purgeResult, err error) {
	body, _ := json.Marshal(request) // it holds only strings
	header := http.Header{"Content-Type": {"application/json"}}
	response, err := caddycmd.AdminAPIRequest(admin, http.MethodPost, purgePath, header, bytes.NewReader(body))
	if err != nil {
		return result, fmt.Errorf("asking Caddy at %s: %w", admin, err)
	}
	defer func() { _ = response.Body.Close() }()
	if err := json.NewDecoder(response.Body).Decode(&result); err != nil {
		return result, fmt.Errorf("reading the answer of Caddy at %s: %w", admin, err)
	}
	return result, nil
}
