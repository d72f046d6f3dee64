package cluster

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/prometheus/common/config"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/durable"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

// The defaults of [Options].
const (
	DefaultPrefix = "/timesplice/"
	DefaultLease  = 10 * time.Second
)

const (
	// stateDir is the subdirectory of a data directory that holds this package's files.
	stateDir = ".cluster"
	// etcdTimeout is how long etcd may take before it counts as down.
	etcdTimeout = 3 * time.Second
	// pollInterval is the least time between two rounds of background work.
	pollInterval = 250 * time.Millisecond
)

// joinCondition explains [mayJoin] to an operator.
const joinCondition = "it waits until every running node has noticed it, and if all other nodes are down, " +
	"one must come back or all must be removed with `timesplice nodes --remove`"

var errStarting = unavailable("this node is starting: try again in a moment")

// safeName matches the names from other nodes that are safe to use in a path or a URL.
var safeName = regexp.MustCompile(`^[0-9A-Za-z][0-9A-Za-z._-]{0,127}$`)

// Options configure a [Cluster].
type Options struct {
	Etcd      []string // the URLs of etcd's members
	Prefix    string   // of this cluster's keys
	Advertise string   // the URL by which other nodes reach this one
	// EtcdTLS applies to https URLs. Without EtcdUser, etcd identifies this node by its certificate.
	EtcdTLS                config.TLSConfig
	EtcdUser, EtcdPassword string
	// Lease is how long a node may fail to contact etcd before it counts as down.
	Lease  time.Duration
	Token  string // sent to other nodes, if set
	CAFile string // the authorities for other nodes' certificates, if not the system's
	// Kinds and CacheMemory are for reading the local copies, as in [router.Options].
	Kinds       []shardstore.Kind
	CacheMemory int64
	Logger      hclog.Logger
}

// Cluster is one node's membership of a cluster. It implements [router.Cluster].
type Cluster struct {
	opts Options
	log  hclog.Logger

	started chan struct{} // closed once the fields below are set
	dataDir string
	id      string
	router  *router.Router
	copies  *router.Router // serves each local copy as a dataset, named by the shard's id
	etcd    *clientv3.Client
	client  *http.Client
	state   *state
	cancel  context.CancelFunc
	running sync.WaitGroup

	joined       chan struct{} // closed once the other nodes know of this one
	links        links
	pending      pending
	advertiseNow chan struct{} // makes [Cluster.advertise] skip its pause

	mu           sync.RWMutex
	sessionErr   error // why the last etcd session failed; nil while one is running
	duplicateErr error // set while another running node has this node's id
	leasedUntil  time.Time
	publications map[string]*publication // by dataset
}

// identity is the content of node.json.
type identity struct {
	ID     string `json:"id"`
	Joined bool   `json:"joined"`
}

// New returns a cluster for [router.Options]. It fails all reads and changes until
// [Cluster.Start] has been called.
func New(opts Options) *Cluster {
	opts.Prefix, opts.Lease = cmp.Or(opts.Prefix, DefaultPrefix), cmp.Or(opts.Lease, DefaultLease)
	return &Cluster{
		opts: opts, log: cmp.Or(opts.Logger, hclog.NewNullLogger()), links: links{caFile: opts.CAFile, byURL: map[string]link{}},
		publications: map[string]*publication{}, pending: pending{names: map[string]bool{}},
		started: make(chan struct{}), joined: make(chan struct{}), advertiseNow: make(chan struct{}, 1),
	}
}

// CheckAlone returns an error if the data directory belongs to a cluster node. Opened
// without its cluster, it would give incomplete answers, and its changes wouldn't
// invalidate the copies on other nodes.
func CheckAlone(dataDir string) error {
	if _, err := os.Stat(filepath.Join(dataDir, stateDir, "node.json")); err != nil {
		return nil
	}
	return fmt.Errorf("%s belongs to a cluster: serve it with --etcd, or remove the node from the cluster and then delete %s",
		dataDir, filepath.Join(dataDir, stateDir))
}

// Start joins the cluster with the router that has dataDir open. It returns once it
// has loaded the cluster's state, or has found etcd to be down. After a successful
// Start, the cluster must be closed before the router.
func (c *Cluster) Start(dataDir string, r *router.Router) (err error) {
	c.dataDir, c.router = dataDir, r
	trust, err := config.NewTLSConfig(&config.TLSConfig{CAFile: c.opts.CAFile})
	if err != nil {
		return fmt.Errorf("peers: ca_file: %w", err)
	}
	if err := errors.Join(os.MkdirAll(c.path("known"), 0o777), os.MkdirAll(c.path("promised"), 0o777)); err != nil {
		return err
	}
	if err := errors.Join(c.loadIdentity(), c.loadPublications()); err != nil {
		return err
	}
	c.state = loadState(c.path("known"), c.id, c.log)
	c.copies, err = router.Open(c.path("copies"), router.Options{Kinds: c.opts.Kinds, CacheMemory: c.opts.CacheMemory, NoResultCache: true})
	if err != nil {
		return err
	}
	if c.etcd, err = c.dial(); err != nil {
		return errors.Join(fmt.Errorf("etcd: %w", err), c.copies.Close())
	}
	c.client = &http.Client{
		Transport:     &http.Transport{TLSClientConfig: trust, ResponseHeaderTimeout: 10 * time.Second, IdleConnTimeout: time.Minute},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}

	ctx, cancel := context.WithCancel(context.Background())
	c.cancel = cancel
	c.running.Go(func() { c.run(ctx, sync.OnceFunc(func() { close(c.started) })) })
	<-c.started
	if c.state.member(c.id).removed {
		return errors.Join(c.excluded(), c.Close())
	}
	c.log.Info("node started", "id", c.id, "url", c.opts.Advertise)
	return nil
}

// loadIdentity reads the node's id from the data directory, or creates it.
func (c *Cluster) loadIdentity() error {
	data, err := os.ReadFile(c.path("node.json"))
	if errors.Is(err, fs.ErrNotExist) {
		var id [6]byte
		rand.Read(id[:]) // never fails
		c.id = hex.EncodeToString(id[:])
		return errors.Join(writeJSON(c.path("node.json"), identity{ID: c.id}), durable.SyncDir(c.dataDir))
	} else if err != nil {
		return err
	}
	var self identity
	if json.Unmarshal(data, &self) != nil || !safeName.MatchString(self.ID) {
		return fmt.Errorf("%s is damaged: restore it, or remove this node from the cluster and delete %s", c.path("node.json"), c.path(""))
	}
	c.id = self.ID
	if self.Joined {
		close(c.joined)
	}
	return nil
}

// Close revokes the lease. The node stays a member.
func (c *Cluster) Close() error {
	c.cancel()
	c.running.Wait()
	c.client.CloseIdleConnections()
	c.links.close()
	_ = c.etcd.Close() // its only error is its own cancellation
	return c.copies.Close()
}

// ID returns this node's id.
func (c *Cluster) ID() string { return c.id }

// Copies returns the router through which other nodes read the local copies.
func (c *Cluster) Copies() *router.Router { return c.copies }

// Ready returns an error if this node can't serve requests yet.
func (c *Cluster) Ready(ctx context.Context) error {
	if _, err := c.Nodes(ctx); err != nil || isClosed(c.joined) {
		return err
	}
	return unavailable("this node is still joining its cluster: " + joinCondition)
}

// Nodes returns the names of the other nodes that this one knows.
func (c *Cluster) Nodes(context.Context) ([]string, error) {
	if !isClosed(c.started) {
		return nil, errStarting
	}
	if err := c.excluded(); err != nil {
		return nil, err
	}
	return c.state.otherNodes()
}

// Datasets returns the names of the datasets that other nodes are known to hold.
func (c *Cluster) Datasets(ctx context.Context) []string {
	if !isClosed(c.started) {
		return nil
	}
	_ = c.catchUp(ctx) // without etcd, use the last known state
	return c.state.otherDatasets()
}

// excluded returns an error if this node has been removed, or another node has its id.
func (c *Cluster) excluded() error {
	if c.state.member(c.id).removed {
		return unavailable("node %s has been removed from its cluster: to join as a new node, stop it and delete %s", c.id, c.path(""))
	}
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.duplicateErr
}

func (c *Cluster) path(name string) string { return filepath.Join(c.dataDir, stateDir, name) }

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func writeJSON(path string, value any) error {
	data, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return durable.WriteFile(path, data)
}

func unavailable(format string, args ...any) error {
	return classed.Errorf(router.ErrUnavailable, format, args...)
}
