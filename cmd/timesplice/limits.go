package main

import (
	"cmp"
	"fmt"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/config"
)

const defaultRequests = 1024 // as in the API

// limits is the flags of serve that bound what clients may take. A zero leaves
// the API's default.
type limits struct {
	requests, connections            config.Count
	heldMemory, postBody, importBody config.Size
	stallTimeout                     time.Duration
}

func (l *limits) define(cmd *cobra.Command) {
	f := cmd.Flags()
	l.connections = defaultConnections
	f.Var(&l.requests, "limits-requests", "refuse requests beyond `N` in flight (default 1024)")
	f.Var(&l.connections, "limits-connections", "close the longest idle connection beyond `N`")
	f.Var(&l.heldMemory, "limits-held-memory", "keep the requests in flight within `SIZE` (default 1.0 GiB, or a quarter of --memory)")
	f.Var(&l.postBody, "limits-post-body", "refuse posted records or batches beyond `SIZE` (default 64 MiB)")
	f.Var(&l.importBody, "limits-import-body", "refuse a posted import beyond `SIZE` (default 16 GiB)")
	f.DurationVar(&l.stallTimeout, "limits-stall-timeout", 30*time.Second, "drop a client that lags by `DURATION` in sending a body")
	config.Declare(f, "limits.requests", "limits.connections", "limits.held_memory", "limits.post_body", "limits.import_body", "limits.stall_timeout")
}

func (l *limits) check() error {
	if l.stallTimeout < time.Millisecond || l.stallTimeout > 24*time.Hour {
		return fmt.Errorf("--limits-stall-timeout is from 1ms to 24h, not %s", l.stallTimeout)
	}
	return nil
}

// fitDescriptors leaves half of the process's descriptors to storage. A connection with a
// request can't be closed to make room, so requests are kept to fewer still.
func (l *limits) fitDescriptors(descriptors int, logger hclog.Logger) {
	most := config.Count(max(descriptors/2, 2))
	if l.connections <= most {
		return
	}
	l.connections, l.requests = most, min(cmp.Or(l.requests, defaultRequests), most*3/4)
	logger.Info("connections are limited to half of the open files allowed; ulimit -n raises that",
		"open_files", descriptors, "connections", int(l.connections), "requests", int(l.requests))
}

// impose returns opts with the limits, but for that of memory, which is one of the [shares].
func (l *limits) impose(opts api.Options) api.Options {
	opts.MaxRequests = int(l.requests)
	opts.MaxPostBytes, opts.MaxImportBytes = int64(l.postBody), int64(l.importBody)
	opts.StallTimeout = l.stallTimeout
	return opts
}
