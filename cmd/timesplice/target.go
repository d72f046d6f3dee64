package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/client"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/config"
	"github.com/timesplice/timesplice/internal/app/cluster"
	"github.com/timesplice/timesplice/internal/base/suggest"
	"github.com/timesplice/timesplice/router"
)

const (
	defaultData = "./data"

	lockRetry      = 25 * time.Millisecond
	lockNoticeTime = 500 * time.Millisecond // shorter waits aren't worth a word
	greetingTime   = 10 * time.Second       // for a server to say who it is
)

// target is where a command finds its data.
type target struct {
	credentials
	dir       string
	url       string
	remote    *client.Client // set by check if there is a URL
	args      []string       // set by check; some name datasets
	defaulted bool           // set by check if nothing names the directory
	readOnly  bool           // whether the datasets are left exactly as they are
	create    bool           // whether a missing directory is made
	memory    memory         // if no server holds the directory; zero for the defaults
	rollover  config.Count   // likewise: the limit that a server with these settings would have
}

func (t *target) define(cmd *cobra.Command) {
	f := cmd.Flags()
	defineData(cmd, &t.dir, "the data directory `DIR`; if a server holds it, the command goes through that server")
	f.StringVar(&t.url, "server", "", "the `URL` of a server, instead of --data")
	config.Declare(f, "server")
	config.DeclareRivals(f, "data", "server")
	t.credentials.define(cmd, "", "the server")
	config.DeclareFlagless(f, "shard_records", &t.rollover)
	defineConfig(cmd)
	cmd.ValidArgsFunction = t.completeDataset
}

func defineData(cmd *cobra.Command, dir *string, usage string) {
	*dir = defaultData
	cmd.Flags().Var((*config.Path)(dir), "data", usage)
	config.Declare(cmd.Flags(), "data")
}

func (t *target) check(cmd *cobra.Command) (err error) {
	t.args, t.defaulted = cmd.Flags().Args(), !cmd.Flags().Changed("data")
	if err := t.credentials.check(); err != nil {
		return err
	}
	switch given := cmd.Flags().Changed; {
	case given("data") && given("server"):
		return errors.New("give --data or --server, not both")
	case given("server"):
		if t.remote, err = client.New(t.url); err != nil {
			return fmt.Errorf("--server: %w", err)
		}
		t.remote.Trust(t.tls)
		t.remote.Authenticate(string(t.token))
	case t.dir == "":
		return errors.New("--data is empty")
	}
	return nil
}

// localDir returns the data directory, or "" if a server was named instead.
func (t *target) localDir() string {
	if t.remote != nil {
		return ""
	}
	return t.dir
}

// connection is the API of a target.
type connection struct {
	*client.Client
	local *router.Router // nil if a server holds the data
}

// use calls work with a connection to the target.
func (t *target) use(ctx context.Context, c *console, work func(connection) error) (err error) {
	conn, err := t.connect(ctx, c)
	if err != nil {
		return err
	}
	defer func() {
		conn.Close()
		if conn.local != nil {
			err = errors.Join(err, conn.local.Close())
		}
	}()
	return t.advise(t.suggestDataset(ctx, conn, work(conn)))
}

// suggestDataset adds to the error for a missing dataset the one that was probably meant.
func (t *target) suggestDataset(ctx context.Context, conn connection, err error) error {
	if refusal, ok := errors.AsType[*client.StatusError](err); !ok || refusal.Status != http.StatusNotFound {
		return err
	}
	names := datasetsOf(ctx, conn.Client)
	for _, arg := range t.args {
		if near := suggest.Nearest(arg, names); near != "" && !slices.Contains(names, arg) {
			return fmt.Errorf("%w: did you mean %s?", err, near)
		}
	}
	return err
}

// datasetsOf returns names to offer the user, and none if the server doesn't tell.
func datasetsOf(ctx context.Context, server *client.Client) (names []string) {
	datasets, _ := server.Datasets(ctx)
	for _, d := range datasets {
		names = append(names, d.Name)
	}
	return names
}

func (t *target) connect(ctx context.Context, c *console) (connection, error) {
	if t.remote != nil {
		return connection{Client: t.remote}, nil
	}
	if t.defaulted && len(c.strangers) > 0 { // one of them may have been meant to name the data
		c.notice(fmt.Sprintf("the data directory is %s, as $TIMESPLICE_DATA and $TIMESPLICE_SERVER aren't set; these are no settings: $%s",
			t.dir, strings.Join(c.strangers, ", $")))
	}
	if _, err := os.Stat(t.dir); !t.create && errors.Is(err, fs.ErrNotExist) {
		return connection{}, fmt.Errorf("there is no data directory %s: name one with --data, or a server with --server", t.dir)
	}
	logger := c.logger(hclog.Error)
	for {
		local, server, err := acquire(ctx, c, t.dir, router.Options{
			ShardRecords: int(t.rollover), Memory: t.memory.forPlanning(), CacheMemory: t.memory.forCaches(),
			NoResultCache: true, ReadOnly: t.readOnly, Logger: logger,
		})
		if err != nil {
			return connection{}, err
		}
		if local != nil {
			return connection{client.InProcess(api.New(local, api.Options{MaxHeldBytes: max(int64(t.memory), router.DefaultMemory), Version: version(), Logger: logger})), local}, nil
		}
		remote, err := greet(ctx, server)
		if err == nil {
			remote.Authenticate(cmp.Or(runToken(t.dir), string(t.token))) // only now that it is known to be the one
			return connection{Client: remote}, nil
		}
		if current, _ := announced(t.dir); current == server {
			return connection{}, fmt.Errorf("a server holds %s, but its address %s is of no use from here (%w): give --server", t.dir, server.URL, err)
		}
		// That server has just stopped.
	}
}

// acquire opens dir, or returns the server that holds it. It waits for any other
// holder: a short command, or a server that is starting or stopping.
func acquire(ctx context.Context, c *console, dir string, opts router.Options) (*router.Router, announcement, error) {
	opts.Kinds = foreignKinds()
	notice := time.After(lockNoticeTime)
	for {
		if server, ok := announced(dir); ok {
			return nil, server, nil
		}
		if err := cluster.CheckAlone(dir); err != nil && opts.Cluster == nil {
			return nil, announcement{}, err
		}
		if r, err := router.Open(dir, opts); !errors.Is(err, router.ErrLocked) {
			return r, announcement{}, err
		}
		select {
		case <-ctx.Done():
			return nil, announcement{}, ctx.Err()
		case <-notice:
			c.notice("waiting for another command to finish with " + dir)
		case <-time.After(lockRetry):
		}
	}
}

// greet returns a client of the announced server, having made sure that it is the one.
func greet(ctx context.Context, server announcement) (*client.Client, error) {
	remote, err := client.New(server.URL)
	if err != nil {
		return nil, err
	}
	if server.Certificate != "" {
		settings, err := trustRun(server.Certificate)
		if err != nil {
			return nil, err
		}
		remote.Trust(settings)
	}
	ctx, cancel := context.WithTimeout(ctx, greetingTime)
	defer cancel()
	instance, err := remote.Instance(ctx)
	if err == nil && instance != server.Instance {
		err = errors.New("another server answers there")
	}
	if err != nil {
		remote.Close()
		return nil, err
	}
	return remote, nil
}
