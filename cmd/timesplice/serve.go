package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/config"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/demo"
	"github.com/timesplice/timesplice/internal/app/cluster"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/router/promproxy"
)

// No timeout limits a request as a whole, which would cut long streams and imports.
const (
	headerTimeout = 10 * time.Second
	idleTimeout   = 2 * time.Minute
	// outsideTimeout is for what net/http answers by itself, such as OPTIONS *. The
	// API sets its own deadlines in place of it.
	outsideTimeout = 30 * time.Second
	// drainTimeout leaves time to close the data within the 10 s that Docker allows.
	drainTimeout = 5 * time.Second
)

// maxHeaderBytes has room for a long PromQL query in a URL.
const maxHeaderBytes = 128 << 10

type serveCommand struct {
	dir, listen     string
	shardRecords    int
	demo, temporary bool
	memory          memory
	limitMemory     bool
	shares          shares
	logging         logging
	access          access
	limits          limits
	caches          caches
	promQL          promQL
	membership      membership
	cluster         *cluster.Cluster // nil without --etcd
}

func (s *serveCommand) define() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Serve a data directory over HTTP",
		Long: "Serve a data directory over HTTP, with a console at /.\n" +
			"Every flag but --demo is also a variable, such as TIMESPLICE_LOG_LEVEL, and a key of --config, such as log_level:\n" +
			"docs/configuration.md lists them.",
		Example: "  timesplice serve --demo\n" +
			"  timesplice serve --data /srv/timesplice --log-format json --slow-query 500ms\n" +
			"  timesplice serve --config /etc/timesplice/timesplice.yaml",
		Args: cobra.NoArgs,
	}
	f := cmd.Flags()
	defineConfig(cmd)
	defineData(cmd, &s.dir, "the data directory `DIR`, made if need be")
	f.StringVar(&s.listen, "listen", "127.0.0.1:7480", "the `HOST:PORT` to listen on; port 0 picks a free one")
	f.BoolVar(&s.demo, "demo", false, "serve synthetic data, from a temporary directory unless --data is given")
	f.IntVar(&s.shardRecords, "shard-records", router.DefaultShardRecords, "roll the active shard over at `N` records")
	config.Declare(f, "listen", "shard_records")
	s.memory.define(cmd, "keep the whole server within `SIZE`; unless this is given, each part has a limit of its own")
	f.Lookup("memory").DefValue = ""
	s.caches.define(cmd)
	s.logging.define(cmd)
	s.access.define(cmd)
	s.limits.define(cmd)
	s.promQL.define(cmd)
	s.membership.define(cmd)
	return cmd
}

func (s *serveCommand) check(cmd *cobra.Command, _ []string) error {
	// A directory that the configuration names is for real data.
	s.temporary = s.demo && !config.Typed(cmd.Flags().Lookup("data"))
	s.shareMemory(cmd)
	if _, _, err := net.SplitHostPort(s.listen); err != nil {
		return fmt.Errorf("--listen is HOST:PORT, not %q", s.listen)
	}
	if err := s.access.check(cmd, s.listen); err != nil {
		return err
	}
	if err := s.membership.check(cmd, &s.access); err != nil {
		return err
	}
	if s.dir == "" {
		return errors.New("--data is empty")
	}
	return errors.Join(checkPositive(cmd, "shard-records"), s.promQL.check(cmd), s.logging.check(), s.limits.check())
}

// shareMemory divides --memory, if that is given. A part's own flag wins over its share.
func (s *serveCommand) shareMemory(cmd *cobra.Command) {
	given := cmd.Flags().Changed
	s.shares = shares{caches: int64(s.caches.memory), planning: s.memory.forPlanning()}
	if s.limitMemory = given("memory"); s.limitMemory {
		s.shares = s.memory.divide()
	}
	if given("cache-memory") {
		s.shares.caches = int64(s.caches.memory)
	}
	if given("limits-held-memory") {
		s.shares.requests = int64(s.limits.heldMemory)
	}
	if s.limitMemory && !given("promql-max-samples") {
		const roomPerSample = 32
		s.promQL.opts.MaxSamples = int(min(s.shares.requests/roomPerSample+1, promproxy.DefaultMaxSamples))
	}
}

func (s *serveCommand) run(ctx context.Context, c *console) (err error) {
	logger := s.logging.start(c)
	if s.limitMemory {
		(s.memory - memory(s.memory.divide().writes/2)).limitHeap() // active stores map up to that much outside the heap
	}
	if s.temporary {
		if s.dir, err = os.MkdirTemp("", "timesplice-demo-"); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, os.RemoveAll(s.dir)) }()
	}
	opts := router.Options{
		ShardRecords: s.shardRecords, NoResultCache: s.caches.noResults, Watch: true, Logger: logger,
		Memory: s.shares.planning, CacheMemory: s.shares.caches, WriteMemory: s.shares.writes,
	}
	s.cluster = s.membership.prepare(&opts, logger)
	r, other, err := acquire(ctx, c, s.dir, opts)
	if err != nil {
		return err
	}
	if r == nil {
		return fmt.Errorf("%s is in use: it is already served at %s", s.dir, other.URL)
	}
	defer func() { err = errors.Join(err, r.Close()) }()

	listener, err := net.ListenTCP("tcp", s.access.address)
	if err != nil {
		return fmt.Errorf("%w: choose another address with --listen", err)
	}
	defer listener.Close()
	if s.cluster != nil {
		if err := s.cluster.Start(s.dir, r); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, s.cluster.Close()) }()
	}
	if s.demo {
		if err := demo.Create(ctx, s.dir, time.Now()); err != nil {
			return err
		}
		if err := r.Rescan(ctx); err != nil {
			return err
		}
	}
	return s.serve(ctx, c, listener, r, logger)
}

// serve answers requests until ctx ends, and then lets those under way finish.
func (s *serveCommand) serve(ctx context.Context, c *console, listener net.Listener, r *router.Router, logger hclog.Logger) error {
	listener, self, err := s.access.secure(listener, logger)
	if err != nil {
		return err
	}
	withdraw, err := self.publish(s.dir, s.access.runToken)
	if err != nil {
		logger.Warn("commands with --data won't find this server; give them --server", "error", err)
		withdraw = func() error { return nil }
	}
	logger = logger.Named("http")
	s.limits.fitDescriptors(descriptorLimit(), logger)
	server := &http.Server{
		Handler: api.New(r, s.access.guard(s.limits.impose(api.Options{
			MaxHeldBytes: s.shares.requests, SortMemory: s.memory.forSorting(), TempDir: s.dir, PromQL: s.promQL.engine,
			Instance: self.Instance, Version: version(), SlowQuery: s.logging.slowQuery, Logger: logger,
		}))),
		MaxHeaderBytes:    maxHeaderBytes,
		ConnState:         newConnections(int(s.limits.connections)).track,
		ReadHeaderTimeout: headerTimeout,
		ReadTimeout:       outsideTimeout,
		WriteTimeout:      outsideTimeout,
		IdleTimeout:       idleTimeout,
		ErrorLog:          logger.StandardLogger(&hclog.StandardLoggerOptions{ForceLevel: hclog.Warn}),
	}
	logger.Info("listening", "address", listener.Addr().String(), "data", s.dir, "version", version())
	s.welcome(c.out, self.URL)

	failed := make(chan error, 1)
	var serving sync.WaitGroup
	defer serving.Wait()
	serving.Go(func() { failed <- server.Serve(listener) })
	select {
	case err := <-failed:
		return errors.Join(err, withdraw(), server.Close())
	case <-ctx.Done():
	}

	logger.Info("shutting down")
	err = withdraw() // from here on, commands wait for the directory instead
	drain, cancel := context.WithTimeout(context.WithoutCancel(ctx), drainTimeout)
	defer cancel()
	if server.Shutdown(drain) != nil {
		logger.Warn("aborting the requests that are still under way")
		err = errors.Join(err, server.Close())
	}
	return err
}

// welcome says where the server is. Programs read the first line.
func (s *serveCommand) welcome(w io.Writer, url string) {
	fmt.Fprintf(w, "Serving on %s\nThe console is at %[1]s/\n", url)
	if !s.demo {
		return
	}
	fmt.Fprintf(w, "\nThe dataset %q holds synthetic bike rentals from three origins. Try:\n\n", demo.Dataset)
	for _, path := range demo.Paths() {
		fmt.Fprintf(w, "  %s%s\n", url, path)
	}
	fmt.Fprintf(w, "\nThe dataset %q holds synthetic Prometheus blocks. Point Grafana at this server, or try:\n\n", demo.MetricsDataset)
	for _, path := range demo.MetricsPaths() {
		fmt.Fprintf(w, "  %s%s\n", url, path)
	}
	fmt.Fprintln(w, "\nCtrl-C stops the server.")
}
