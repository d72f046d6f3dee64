package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/config"
	"github.com/timesplice/timesplice/router/promproxy"
)

// promQL is the flags of serve that configure the PromQL engine.
type promQL struct {
	opts   promproxy.Options
	engine *promproxy.Engine // set by check
}

func (p *promQL) define(cmd *cobra.Command) {
	f := cmd.Flags()
	f.IntVar(&p.opts.MaxSamples, "promql-max-samples", promproxy.DefaultMaxSamples, "fail a PromQL query that holds over `N` samples at once")
	f.IntVar(&p.opts.MaxConcurrent, "promql-max-concurrent", promproxy.DefaultMaxConcurrent, "answer `N` Prometheus requests at once; further ones wait")
	f.DurationVar(&p.opts.Timeout, "promql-timeout", promproxy.DefaultTimeout, "fail a Prometheus request after `DURATION`")
	f.DurationVar(&p.opts.Lookback, "promql-lookback", promproxy.DefaultLookback, "let an instant selector look `DURATION` back for a sample")
	f.StringSliceVar(&p.opts.Features, "promql-features", nil, "turn on these `NAMES` of Prometheus's --enable-feature, such as promql-experimental-functions")
	config.Declare(f, "promql.max_samples", "promql.max_concurrent", "promql.timeout", "promql.lookback", "promql.features")
}

func (p *promQL) check(cmd *cobra.Command) (err error) {
	if p.opts.Timeout < time.Millisecond || p.opts.Lookback < time.Millisecond {
		return errors.New("--promql-timeout and --promql-lookback are at least 1ms")
	}
	if err := checkPositive(cmd, "promql-max-samples", "promql-max-concurrent"); err != nil {
		return err
	}
	if p.engine, err = promproxy.New(p.opts); err != nil {
		return fmt.Errorf("--promql-features: %w", err)
	}
	return nil
}
