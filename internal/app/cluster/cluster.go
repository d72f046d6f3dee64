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
	// stateDir is what a data directory has of its cluster.
	stateDir = ".cluster"
	// etcdTimeout is how long etcd may take before it counts as down.
	etcdTimeout = 3 * time.Second
	// lookEvery is how often a dataset that keeps changing is compared with its advert.
	lookEvery = 250 * time.Millisecond
)

// joinNeeds tells a user what [mayJoin] waits for.
const joinNeeds = "every live node must have seen it, and if all members are down, one must come back or all be removed"

var errStarting = unavailable("this node is starting")

// plainName matches what may come from another node and become a file's name or
// a part of a URL here.
var plainName = regexp.MustCompile(`^[0-9A-Za-z][0-9A-Za-z._-]{0,127}$`)

// Options configure a [Cluster].
type Options struct {
	Etcd      []string // the URLs of etcd's members
	Prefix    string   // of this cluster's keys
	Advertise string   // the URL by which other nodes reach this one
	// EtcdTLS is for URLs with https. Without EtcdUser, etcd tells its users by their certificates.
	EtcdTLS                config.TLSConfig
	EtcdUser, EtcdPassword string
	// Lease is how long after its last sign of life a node counts as lost.
	Lease time.Duration
	// Connect returns the datasets of the server at a URL, which share their connections.
	Connect func(url string) (func(dataset string) Peer, error)
	Token   string // for calling other nodes, if they want one
	CAFile  string // the certificates to trust in them, if not the system's
	// CacheMemory is for reading the copies, as in [router.Options].
	CacheMemory int64
	Logger      hclog.Logger
	Now         func() time.Time
}

// Peer is one dataset of another server.
type Peer interface {
	shardstore.Group
	Close() error
}

// Cluster is one node's side of a cluster. It implements [router.Cluster].
type Cluster struct {
	opts Options
	log  hclog.Logger

	started chan struct{} // closed once the fields below are set
	dataDir string
	id      string
	router  *router.Router
	copies  *router.Router // with a dataset for each copy, named by its shard's id
	etcd    *clientv3.Client
	client  *http.Client
	known   *mirror
	cancel  context.CancelFunc
	running sync.WaitGroup

	joined  chan struct{} // closed once the other nodes know of this one
	pending *pending
	lookNow chan struct{} // has the pending datasets compared with their adverts at once

	mu          sync.RWMutex
	down        error // why etcd can't be reached
	barred      error // why this node may not serve
	leasedUntil time.Time
	promises    map[string]*promise // by dataset
	links       map[string]link     // by URL
}

// identity is the content of node.json.
type identity struct {
	ID     string `json:"id"`
	Joined bool   `json:"joined"`
}

// New returns a cluster to open a router with. It fails all reads and changes
// until [Cluster.Start] has been called.
func New(opts Options) *Cluster {
	opts.Prefix, opts.Lease = cmp.Or(opts.Prefix, DefaultPrefix), cmp.Or(opts.Lease, DefaultLease)
	if opts.Logger == nil {
		opts.Logger = hclog.NewNullLogger()
	}
	if opts.Now == nil {
		opts.Now = time.Now
	}
	return &Cluster{
		opts: opts, log: opts.Logger, promises: map[string]*promise{}, links: map[string]link{}, pending: newPending(),
		started: make(chan struct{}), joined: make(chan struct{}), lookNow: make(chan struct{}, 1),
	}
}

// CheckAlone returns an error if the data directory is a node's. Opened without its
// cluster, it would give short answers, and take changes that no copy hears of.
func CheckAlone(dataDir string) error {
	if _, err := os.Stat(filepath.Join(dataDir, stateDir, "node.json")); err != nil {
		return nil
	}
	return fmt.Errorf("%s belongs to a cluster: serve it with --etcd, or remove the node from the cluster and then delete %s",
		dataDir, filepath.Join(dataDir, stateDir))
}

// Start joins the cluster with the router that holds dataDir. It returns when it
// has learnt the state of the cluster, or that etcd is down. If it succeeds, the
// cluster must be closed before the router is.
func (c *Cluster) Start(dataDir string, r *router.Router) (err error) {
	c.dataDir, c.router = dataDir, r
	trust, err := config.NewTLSConfig(&config.TLSConfig{CAFile: c.opts.CAFile})
	if err != nil {
		return fmt.Errorf("peers: ca_file: %w", err)
	}
	if err := errors.Join(os.MkdirAll(c.path("known"), 0o777), os.MkdirAll(c.path("promised"), 0o777)); err != nil {
		return err
	}
	if err := errors.Join(c.identify(), c.recallPromises()); err != nil {
		return err
	}
	c.known = recallMirror(c.path("known"), c.id, c.log)
	c.copies, err = router.Open(c.path("copies"), router.Options{CacheMemory: c.opts.CacheMemory, NoResultCache: true})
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
	if c.known.member(c.id).removed {
		return errors.Join(c.standing(), c.Close())
	}
	c.log.Info("node started", "id", c.id, "url", c.opts.Advertise)
	return nil
}

// identify gives the node its id, which stays with the data directory.
func (c *Cluster) identify() error {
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
	if json.Unmarshal(data, &self) != nil || !plainName.MatchString(self.ID) {
		return fmt.Errorf("%s is damaged: it should name this node's id", c.path("node.json"))
	}
	c.id = self.ID
	if self.Joined {
		close(c.joined)
	}
	return nil
}

// Close gives up the lease. The node stays a member.
func (c *Cluster) Close() error {
	c.cancel()
	c.running.Wait()
	c.client.CloseIdleConnections()
	_ = c.etcd.Close() // it reports its own cancellation
	return c.copies.Close()
}

// ID returns this node's id.
func (c *Cluster) ID() string { return c.id }

// Copies returns the router through which other nodes read the copies that are here.
func (c *Cluster) Copies() *router.Router { return c.copies }

// Ready returns why this node can't take requests yet, if it can't.
func (c *Cluster) Ready(ctx context.Context) error {
	if _, err := c.Nodes(ctx); err != nil || closed(c.joined) {
		return err
	}
	return unavailable("this node is still joining its cluster: " + joinNeeds)
}

// Nodes returns the names of the other nodes that this one knows.
func (c *Cluster) Nodes(context.Context) ([]string, error) {
	if !closed(c.started) {
		return nil, errStarting
	}
	if err := c.standing(); err != nil {
		return nil, err
	}
	return c.known.otherNodes()
}

// Datasets returns the names of the datasets that other nodes are known to hold.
func (c *Cluster) Datasets(ctx context.Context) []string {
	if !closed(c.started) {
		return nil
	}
	_ = c.catchUp(ctx) // or go on with what we last knew
	return c.known.otherDatasets()
}

// standing returns why this node may not serve, if it may not.
func (c *Cluster) standing() error {
	if c.known.member(c.id).removed {
		return unavailable("node %s has been removed from its cluster: to join as a new node, stop it and delete %s", c.id, c.path(""))
	}
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.barred
}

func (c *Cluster) path(name string) string { return filepath.Join(c.dataDir, stateDir, name) }

func closed(c <-chan struct{}) bool {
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
