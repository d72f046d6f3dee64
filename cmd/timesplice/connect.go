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

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/announce"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/client"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/console"
	"github.com/timesplice/timesplice/internal/app/cluster"
	"github.com/timesplice/timesplice/internal/base/suggest"
	"github.com/timesplice/timesplice/router"
)

const (
	lockRetry       = 25 * time.Millisecond
	lockNoticeDelay = 500 * time.Millisecond // shorter waits aren't reported
)

// connection is a client of a target's API, whether a server or this process has the data open.
type connection struct {
	*client.Client
	local *router.Router // nil if a server has the data open
}

// use calls work with a connection to the target.
func (t *target) use(ctx context.Context, c *console.Console, work func(connection) error) (err error) {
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
	return t.addHint(t.suggestDataset(ctx, conn, work(conn)))
}

// suggestDataset adds to the error for a missing dataset the one that was probably meant.
func (t *target) suggestDataset(ctx context.Context, conn connection, err error) error {
	if status, ok := errors.AsType[*client.StatusError](err); !ok || status.Status != http.StatusNotFound {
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

// datasetsOf returns the names of a server's datasets for suggestions, or none on an error.
func datasetsOf(ctx context.Context, server *client.Client) (names []string) {
	datasets, _ := server.Datasets(ctx)
	for _, d := range datasets {
		names = append(names, d.Name)
	}
	return names
}

func (t *target) connect(ctx context.Context, c *console.Console) (connection, error) {
	if t.remote != nil {
		return connection{Client: t.remote}, nil
	}
	if t.defaulted && len(c.UnknownVariables) > 0 { // one of them may be a misspelt name for the data directory
		c.Notice(fmt.Sprintf("the data directory is %s, as $TIMESPLICE_DATA and $TIMESPLICE_SERVER aren't set; these variables aren't settings: $%s",
			t.dir, strings.Join(c.UnknownVariables, ", $")))
	}
	if _, err := os.Stat(t.dir); !t.create && errors.Is(err, fs.ErrNotExist) {
		return connection{}, fmt.Errorf("there is no data directory %s: name one with --data, or a server with --server", t.dir)
	}
	logger, shares := c.Logger(hclog.Error, false), t.memory.ForCommand()
	for {
		local, server, err := acquire(ctx, c, t.dir, router.Options{
			ShardRecords: int(t.rollover), Memory: shares.Planning, CacheMemory: shares.Caches, Kinds: foreignKinds(),
			NoResultCache: true, ReadOnly: t.readOnly, Logger: logger,
		})
		if err != nil {
			return connection{}, err
		}
		if local != nil {
			return connection{client.InProcess(api.New(local, api.Options{MaxHeldBytes: max(int64(t.memory), router.DefaultMemory), Version: version(), Logger: logger})), local}, nil
		}
		remote, err := server.Dial(ctx)
		if err == nil {
			remote.Authenticate(cmp.Or(announce.Token(t.dir), string(t.token))) // only after Dial has checked the server's identity
			return connection{Client: remote}, nil
		}
		if current, _ := announce.Find(t.dir); current == server {
			return connection{}, fmt.Errorf("a server has %s open, but can't be reached from here at %s (%w): give its address with --server", t.dir, server.URL, err)
		}
		// That server has just stopped, so try again.
	}
}

// acquire opens dir, or returns the server that has it open. It waits while any other process
// has the lock: another command, or a server that is starting or stopping.
func acquire(ctx context.Context, c *console.Console, dir string, opts router.Options) (*router.Router, announce.Server, error) {
	notice := time.After(lockNoticeDelay)
	for {
		if server, ok := announce.Find(dir); ok {
			return nil, server, nil
		}
		if err := cluster.CheckAlone(dir); err != nil && opts.Cluster == nil {
			return nil, announce.Server{}, err
		}
		if r, err := router.Open(dir, opts); !errors.Is(err, router.ErrLocked) {
			return r, announce.Server{}, err
		}
		select {
		case <-ctx.Done():
			return nil, announce.Server{}, ctx.Err()
		case <-notice:
			c.Notice("waiting for another command to finish with " + dir)
		case <-time.After(lockRetry):
		}
	}
}
