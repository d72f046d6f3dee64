package main

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/config"
	"github.com/timesplice/timesplice/router/promproxy"
)

const (
	defaultRequests    = 1024 // as in package api
	defaultConnections = 4096
)

// limits is the flags of serve that limit clients. Zero means the default of package api.
type limits struct {
	requests, connections            config.Count
	heldMemory, postBody, importBody config.Size
	stallTimeout                     time.Duration
}

func (l *limits) define(cmd *cobra.Command) {
	f := cmd.Flags()
	l.connections = defaultConnections
	f.Var(&l.requests, "limits-requests", "refuse new requests while `N` are in progress (default 1024)")
	f.Var(&l.connections, "limits-connections", "with `N` connections open, close the longest idle one for each new one")
	f.Var(&l.heldMemory, "limits-held-memory", "keep the memory of all requests in progress within `SIZE` (default 1.0 GiB, or a quarter of --memory)")
	f.Var(&l.postBody, "limits-post-body", "refuse posted records or batches larger than `SIZE` (default 64 MiB)")
	f.Var(&l.importBody, "limits-import-body", "refuse a posted import larger than `SIZE` (default 16 GiB)")
	f.DurationVar(&l.stallTimeout, "limits-stall-timeout", 30*time.Second, "disconnect a client that falls `DURATION` behind in sending a request body")
	config.Declare(f, "limits.requests", "limits.connections", "limits.held_memory", "limits.post_body", "limits.import_body", "limits.stall_timeout")
}

func (l *limits) check() error {
	if l.stallTimeout < time.Millisecond || l.stallTimeout > 24*time.Hour {
		return fmt.Errorf("--limits-stall-timeout must be from 1ms to 24h, not %s", l.stallTimeout)
	}
	return nil
}

// fitOpenFiles leaves half of the process's file descriptors to storage. It allows fewer
// requests than connections, so that there is always an idle connection to close.
func (l *limits) fitOpenFiles(openFiles int, logger hclog.Logger) {
	limit := config.Count(max(openFiles/2, 2))
	if l.connections <= limit {
		return
	}
	l.connections, l.requests = limit, min(cmp.Or(l.requests, defaultRequests), limit*3/4)
	logger.Info("connections are limited to half of the open files allowed; ulimit -n raises that",
		"open_files", openFiles, "connections", int(l.connections), "requests", int(l.requests))
}

// logging is the flags of serve that configure its log.
type logging struct {
	level, format string
	slowQuery     time.Duration
}

func (l *logging) define(cmd *cobra.Command) {
	l.level, l.format = "info", "text"
	defineChoice(cmd, &l.level, "log-level", "the lowest `LEVEL` to log (debug logs every request)", "debug", "info", "warn", "error")
	defineChoice(cmd, &l.format, "log-format", "the `FORMAT` of the log", "text", "json")
	cmd.Flags().DurationVar(&l.slowQuery, "slow-query", 0, "log each read that takes `DURATION` or longer (default none)")
	config.Declare(cmd.Flags(), "log_level", "log_format", "slow_query")
}

func (l *logging) check() error {
	if l.slowQuery < 0 {
		return fmt.Errorf("--slow-query must be a length of time such as 500ms, or 0 for none, not %s", l.slowQuery)
	}
	return nil
}

// promQL is the flags of serve that configure the PromQL engine.
type promQL struct {
	opts   promproxy.Options
	engine *promproxy.Engine // set by check
}

func (p *promQL) define(cmd *cobra.Command) {
	f := cmd.Flags()
	f.IntVar(&p.opts.MaxSamples, "promql-max-samples", promproxy.DefaultMaxSamples, "fail a PromQL query that holds over `N` samples at once")
	f.IntVar(&p.opts.MaxConcurrent, "promql-max-concurrent", promproxy.DefaultMaxConcurrent, "answer `N` Prometheus requests at once; further requests wait")
	f.DurationVar(&p.opts.Timeout, "promql-timeout", promproxy.DefaultTimeout, "fail a Prometheus request after `DURATION`")
	f.DurationVar(&p.opts.Lookback, "promql-lookback", promproxy.DefaultLookback, "let an instant selector look `DURATION` back for a sample")
	f.StringSliceVar(&p.opts.Features, "promql-features", nil, "turn on these `NAMES` of Prometheus's --enable-feature, such as promql-experimental-functions")
	config.Declare(f, "promql.max_samples", "promql.max_concurrent", "promql.timeout", "promql.lookback", "promql.features")
}

func (p *promQL) check(cmd *cobra.Command) (err error) {
	if p.opts.Timeout < time.Millisecond || p.opts.Lookback < time.Millisecond {
		return errors.New("--promql-timeout and --promql-lookback must be at least 1ms")
	}
	if err := checkPositive(cmd, "promql-max-samples", "promql-max-concurrent"); err != nil {
		return err
	}
	if p.engine, err = promproxy.New(p.opts); err != nil {
		return fmt.Errorf("--promql-features: %w", err)
	}
	return nil
}
