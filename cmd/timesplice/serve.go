package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/config"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/console"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/demo"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/httpserver"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/memory"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/router/promproxy"
)

type serveCommand struct {
	dir, listen         string
	shardRecords        int
	demo, noResultCache bool
	memory, cacheMemory memory.Limit
	cacheDisk           memory.Limit
	logging             logging
	access              access
	limits              limits
	promQL              promQL
	membership          membership
	mysql               mysqlServer

	// These are set by check.
	temporary   bool // the data goes in a temporary directory
	limitMemory bool // --memory was given
	shares      memory.ServerShares
}

func (s *serveCommand) define() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Serve a data directory over HTTP",
		Long: "Serve a data directory over HTTP, with a console at /, and with --mysql also to MySQL clients.\n" +
			"Every flag but --demo is also a variable, such as TIMESPLICE_LOG_LEVEL, and a key of --config, such as log_level:\n" +
			"docs/cli.md lists them.",
		Example: "  timesplice serve --demo\n" +
			"  timesplice serve --data /srv/timesplice --log-format json --slow-query 500ms\n" +
			"  timesplice serve --config /etc/timesplice/timesplice.yaml",
		Args: cobra.NoArgs,
	}
	f := cmd.Flags()
	defineConfig(cmd)
	defineData(cmd, &s.dir, "the data directory `DIR`, which is created if it is missing")
	f.StringVar(&s.listen, "listen", "127.0.0.1:7480", "the `HOST:PORT` to listen on; port 0 picks a free one")
	f.BoolVar(&s.demo, "demo", false, "serve synthetic data, from a temporary directory unless --data is given")
	f.IntVar(&s.shardRecords, "shard-records", router.DefaultShardRecords, "seal the active shard and start a new one at `N` records")
	defineMemory(cmd, &s.memory, "keep the whole server within `SIZE`; without this flag, each part has its own limit")
	f.Lookup("memory").DefValue = ""
	s.cacheMemory = router.DefaultCacheMemory
	f.Var(&s.cacheMemory, "cache-memory", "keep all caches together within `SIZE`")
	s.cacheDisk = router.DefaultCacheDisk
	f.Var(&s.cacheDisk, "cache-disk", "keep at most `SIZE` of objects from buckets in the data directory")
	f.BoolVar(&s.noResultCache, "no-result-cache", false, "don't cache the results of reads")
	config.Declare(f, "listen", "shard_records", "cache_memory", "cache_disk", "no_result_cache")
	s.logging.define(cmd)
	s.access.define(cmd)
	s.limits.define(cmd)
	s.promQL.define(cmd)
	s.membership.define(cmd)
	s.mysql.define(cmd)
	return cmd
}

func (s *serveCommand) check(cmd *cobra.Command, _ []string) error {
	// A directory from a variable or from --config holds real data, so the demo stays out of it.
	s.temporary = s.demo && !config.Typed(cmd.Flags().Lookup("data"))
	s.shareMemory(cmd)
	if _, _, err := net.SplitHostPort(s.listen); err != nil {
		return fmt.Errorf("--listen must be HOST:PORT, not %q", s.listen)
	}
	if err := s.access.check(cmd, s.listen); err != nil {
		return err
	}
	if err := s.mysql.check(&s.access); err != nil {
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

// shareMemory divides --memory, if it is given. A part's own flag overrides its share.
func (s *serveCommand) shareMemory(cmd *cobra.Command) {
	given := cmd.Flags().Changed
	s.shares = memory.ServerShares{Caches: int64(s.cacheMemory), Planning: s.memory.ForCommand().Planning}
	if s.limitMemory = given("memory"); s.limitMemory {
		s.shares = s.memory.ForServer()
	}
	if given("cache-memory") {
		s.shares.Caches = int64(s.cacheMemory)
	}
	if given("limits-held-memory") {
		s.shares.Requests = int64(s.limits.heldMemory)
	}
	if s.limitMemory && !given("promql-max-samples") {
		const bytesPerSample = 32
		s.promQL.opts.MaxSamples = int(min(s.shares.Requests/bytesPerSample+1, promproxy.DefaultMaxSamples))
	}
}

func (s *serveCommand) run(ctx context.Context, c *console.Console) (err error) {
	logger := c.Logger(hclog.LevelFromString(s.logging.level), s.logging.format == "json")
	if len(c.UnknownVariables) > 0 {
		logger.Warn("these variables aren't settings, and are ignored", "names", c.UnknownVariables)
	}
	if s.limitMemory {
		(s.memory - memory.Limit(s.shares.Writes/2)).LimitHeap() // active stores map up to that much outside the heap
	}
	if s.temporary {
		if s.dir, err = os.MkdirTemp("", "timesplice-demo-"); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, os.RemoveAll(s.dir)) }()
	}
	opts := router.Options{
		ShardRecords: s.shardRecords, NoResultCache: s.noResultCache, Watch: true, Logger: logger, Kinds: foreignKinds(),
		Memory: s.shares.Planning, CacheMemory: s.shares.Caches, CacheDisk: int64(s.cacheDisk), WriteMemory: s.shares.Writes,
	}
	node := s.membership.prepare(&opts, logger)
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
	if err := s.mysql.listen(s.demo); err != nil {
		return err
	}
	defer s.mysql.close()
	if node != nil {
		if err := node.Start(s.dir, r); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, node.Close()) }()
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

// serve answers requests until ctx ends.
func (s *serveCommand) serve(ctx context.Context, c *console.Console, listener net.Listener, r *router.Router, logger hclog.Logger) error {
	listener, self, err := s.access.secure(listener, logger)
	if err != nil {
		return err
	}
	withdraw, err := self.Publish(s.dir, s.access.localToken)
	if err != nil {
		logger.Warn("commands with --data won't find this server; give them --server", "error", err)
		withdraw = func() error { return nil }
	}
	logger, mysqlLogger := logger.Named("http"), logger.Named("mysql")
	s.limits.fitOpenFiles(httpserver.OpenFileLimit(), logger)
	handler := api.New(r, api.Options{
		Tokens: s.access.apiTokens(), AllowedHosts: s.access.allowedHosts,
		MaxRequests: int(s.limits.requests), StallTimeout: s.limits.stallTimeout,
		MaxPostBytes: int64(s.limits.postBody), MaxImportBytes: int64(s.limits.importBody),
		MaxHeldBytes: s.shares.Requests, SortMemory: s.memory.ForCommand().Sorting, TempDir: s.dir, PromQL: s.promQL.engine,
		Instance: self.Instance, Version: version(), SlowQuery: s.logging.slowQuery, Logger: logger,
	})
	logger.Info("listening", "address", listener.Addr().String(), "data", s.dir, "version", version())
	fmt.Fprintf(c.Out, "Serving on %s\nThe console is at %[1]s/\n", self.URL) // scripts parse the first line
	connections := httpserver.NewConnections(int(s.limits.connections))
	defer s.mysql.start(ctx, handler, &s.access, connections, mysqlLogger)()
	s.mysql.announce(c.Out, &s.access)
	if s.demo {
		fmt.Fprint(c.Out, demo.Guide(self.URL))
	}
	// Once the announcement is withdrawn, new commands wait for the directory's lock instead.
	return httpserver.Run(ctx, listener, handler, connections, logger, withdraw)
}
