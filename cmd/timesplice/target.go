package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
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
	"github.com/timesplice/timesplice/cmd/timesplice/internal/announce"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/client"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/config"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/console"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/memory"
	"github.com/timesplice/timesplice/internal/app/cluster"
	"github.com/timesplice/timesplice/internal/base/suggest"
	"github.com/timesplice/timesplice/router"
)

const defaultData = "./data"

// target is the flags that say where a command finds its data: in a directory or on a server.
type target struct {
	credentials
	dir, url string

	// These apply when the command opens the directory itself.
	readOnly bool
	create   bool         // create a missing directory
	memory   memory.Limit // zero for the defaults
	rollover config.Count // the setting shard_records, as a server would use it
	disk     memory.Limit // likewise, cache_disk

	// These are set by check.
	remote    *client.Client // nil without a URL
	args      []string       // the command's arguments, some of which name datasets
	defaulted bool           // nothing names the directory
}

func (t *target) define(cmd *cobra.Command) {
	f := cmd.Flags()
	defineData(cmd, &t.dir, "the data directory `DIR`; if a server has it open, the command uses that server")
	f.StringVar(&t.url, "server", "", "the `URL` of a server, instead of --data")
	config.Declare(f, "server")
	config.DeclareAlternatives(f, "data", "server")
	t.credentials.define(cmd, "", "the server")
	config.DeclareFlagless(f, "shard_records", &t.rollover)
	config.DeclareFlagless(f, "cache_disk", &t.disk)
	defineConfig(cmd)
	cmd.ValidArgsFunction = t.completeDataset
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
		if t.remote, err = client.New(t.url, t.tls); err != nil {
			return fmt.Errorf("--server: %w", err)
		}
		t.remote.Token = string(t.token)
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

// credentials are the flags for calling a server: the token to send and the certificates to trust.
type credentials struct {
	group             string // the prefix of the settings: "" for a command's own, or "peers."
	token             config.Secret
	tokenFile, caFile config.Path
	tls               *tls.Config // set by check
}

// define names the server in the help texts by whom, such as "the server".
func (c *credentials) define(cmd *cobra.Command, group, whom string) {
	c.group = group
	f, token := cmd.Flags(), group+"token"
	f.Var(&c.tokenFile, c.flag("token-file"), "send "+whom+" the token in `FILE`, instead of $"+config.Variable(token))
	f.Var(&c.caFile, c.flag("ca-file"), "verify "+whom+" with the CA certificates in the PEM `FILE`, instead of the system's")
	config.Declare(f, group+"token_file", group+"ca_file")
	config.DeclareFlagless(f, token, &c.token)
	config.DeclareAlternatives(f, token, group+"token_file")
}

func (c *credentials) flag(name string) string { return strings.ReplaceAll(c.group, ".", "-") + name }

func (c *credentials) check() error {
	if c.tokenFile != "" {
		token, err := config.ReadToken(string(c.tokenFile))
		if err != nil {
			return fmt.Errorf("--%s: %w", c.flag("token-file"), err)
		}
		c.token = config.Secret(token)
	}
	if c.caFile != "" {
		text, err := os.ReadFile(string(c.caFile))
		if err != nil {
			return fmt.Errorf("--%s: %w", c.flag("ca-file"), err)
		}
		if c.tls = (&tls.Config{RootCAs: x509.NewCertPool()}); !c.tls.RootCAs.AppendCertsFromPEM(text) {
			return fmt.Errorf("--%s: %s holds no PEM certificate", c.flag("ca-file"), c.caFile)
		}
	}
	return nil
}

// addHint adds to an authentication or certificate error the flag that fixes it.
func (c *credentials) addHint(err error) error {
	if status, ok := errors.AsType[*client.StatusError](err); ok && status.Status == http.StatusUnauthorized {
		return fmt.Errorf("%w: give one with --token-file or $%s", err, config.Variable("token"))
	}
	if _, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
		return fmt.Errorf("%w: name the authority's certificate with --ca-file", err)
	}
	return err
}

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
			ShardRecords: int(t.rollover), Memory: shares.Planning, CacheMemory: shares.Caches, CacheDisk: int64(t.disk), Kinds: foreignKinds(),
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
			remote.Token = cmp.Or(announce.Token(t.dir), string(t.token)) // only after Dial has checked the server's identity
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
