package caddymodule

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/peeredge/peeredge/internal/sim"
)

func simulateCommand() *cobra.Command {
	var o sim.Options
	cmd := &cobra.Command{
		Use:   "simulate [--workload <name> | --log <file> | --trace <file>] [--cache <sizes>] [--policy <names>]",
		Short: "Compares replacement policies and cache sizes, on your log or a synthetic workload",
		Example: `  caddy peeredge simulate --workload part --cache 5%,10%,20% --svg part.svg
  caddy peeredge simulate --log access.log --policy forecast --target 90%
  caddy peeredge simulate --trace requests.csv --cache 1GiB --policy forecast,lru --prefetch off --json`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return fmt.Errorf("unexpected argument %q: name a file with --log or --trace, and join a list with commas", args[0])
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, _ []string) error {
			for _, name := range []string{"log", "trace"} {
				if f := cmd.Flag(name); f.Changed && f.Value.String() == "" {
					return fmt.Errorf("--%s: want a file, or - for standard input", name)
				}
			}
			o.Stdin, o.Stdout, o.Stderr = cmd.InOrStdin(), cmd.OutOrStdout(), cmd.ErrOrStderr()
			return sim.Simulate(cmd.Context(), o)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&o.Workload.Name, "workload", "web", "A synthetic workload: web, part, live, flash or mixed")
	flags.Float64Var(&o.Workload.Zipf, "zipf", 0.47, "The skew of its titles' popularity")
	flags.Uint64Var(&o.Workload.Seed, "seed", 1, "The seed of its random numbers")
	flags.Float64Var(&o.Workload.Scale, "scale", 1, "A factor on its length")
	flags.StringVar(&o.LogFile, "log", "", "A Caddy access log in JSON, or - for standard input")
	flags.StringVar(&o.TraceFile, "trace", "", "A CSV file with the columns time_s,viewer,stream,index,bytes,duration_s, or -")
	flags.StringSliceVar(&o.Sizes, "cache", nil, "Cache sizes, such as 10GiB, or shares of the catalogue (default 5%,10%,20%,40%)")
	flags.StringSliceVar(&o.Policies, "policy", nil, "Of forecast, popularity, hyper, window, reward, lru, s3fifo and optimum (default all)")
	flags.StringVar(&o.Prefetch, "prefetch", "on", "on, or off to compare replacement alone")
	flags.StringVar(&o.Target, "target", "", "Find the least cache for a byte hit ratio, such as 90%")
	flags.StringVar(&o.OriginRate, "origin-rate", "20Mbit", "The rate of one connection to the origin, or multiples of the bitrate such as 0.5-2x")
	flags.DurationVar(&o.OriginDelay, "origin-delay", sim.DefaultOrigin.Delay, "The origin's time to the first byte")
	flags.BoolVar(&o.JSON, "json", false, "Print one JSON object a line for each policy and size")
	flags.StringVar(&o.ChartFile, "svg", "", "Draw a chart against cache size into this file")
	for _, synthetic := range []string{"workload", "zipf", "seed", "scale"} {
		cmd.MarkFlagsMutuallyExclusive(synthetic, "log", "trace")
	}
	return cmd
}
