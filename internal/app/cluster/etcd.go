package cluster

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"time"

	"github.com/prometheus/common/config"
	"go.etcd.io/etcd/api/v3/etcdserverpb"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// dial returns an etcd client without waiting for a connection, so a node can start while etcd is down.
func (c *Cluster) dial() (*clientv3.Client, error) {
	trust, err := config.NewTLSConfig(&c.opts.EtcdTLS)
	if err != nil {
		return nil, err
	}
	// gRPC's default backoff grows to two minutes.
	redial := grpc.ConnectParams{
		Backoff:           backoff.Config{BaseDelay: 100 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: time.Second},
		MinConnectTimeout: etcdTimeout,
	}
	settings := clientv3.Config{
		Endpoints: c.opts.Etcd, TLS: trust, Logger: zap.NewNop(),
		DialKeepAliveTime: 10 * time.Second, DialKeepAliveTimeout: etcdTimeout, DialOptions: []grpc.DialOption{grpc.WithConnectParams(redial)},
	}
	if c.opts.EtcdUser != "" {
		a := &authenticator{user: c.opts.EtcdUser, password: c.opts.EtcdPassword}
		settings.DialOptions = append(settings.DialOptions, grpc.WithChainUnaryInterceptor(a.call), grpc.WithChainStreamInterceptor(a.stream))
	}
	return clientv3.New(settings)
}

// connectError returns the reason why there is no connection, such as a refused
// certificate. etcd's client waits for a connection and then reports only a timeout.
func (c *Cluster) connectError(ctx context.Context) error {
	_, err := withTimeout(ctx, 100*time.Millisecond, func(ctx context.Context) (*etcdserverpb.RangeResponse, error) {
		request := &etcdserverpb.RangeRequest{Key: []byte(c.changedKey())}
		return etcdserverpb.NewKVClient(c.etcd.ActiveConnection()).Range(ctx, request, grpc.WaitForReady(false))
	})
	if s := status.Convert(err); s.Code() == codes.Unavailable {
		return errors.New(s.Message())
	}
	return nil
}

func (c *Cluster) key(node string, parts ...string) string {
	return c.opts.Prefix + "nodes/" + node + "/" + strings.Join(parts, "/")
}

func (c *Cluster) changedKey() string { return c.opts.Prefix + "changed" }

func etcdError(err error) error {
	if errors.Is(err, context.DeadlineExceeded) {
		err = errors.New("timed out")
	}
	return unavailable("etcd can't be reached (%v)", err)
}

// withTimeout calls a function under a timeout.
func withTimeout[T any](ctx context.Context, timeout time.Duration, call func(context.Context) (T, error)) (T, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	return call(ctx)
}

func (c *Cluster) readChanged(ctx context.Context) (*clientv3.GetResponse, error) {
	return c.etcd.Get(ctx, c.changedKey())
}

// commit runs the operation do if the conditions hold and this node hasn't been removed.
// If not, it runs the operations otherwise. It fails at once while etcd is known to be down.
func (c *Cluster) commit(ctx context.Context, conditions []clientv3.Cmp, do clientv3.Op, otherwise ...clientv3.Op) (*clientv3.TxnResponse, error) {
	if err := cmp.Or(c.excluded(), c.etcdDown()); err != nil {
		return nil, err
	}
	reply, err := c.txn(ctx, conditions, do, otherwise...)
	if err != nil {
		return nil, etcdError(err)
	}
	return reply, nil
}

// txn is [Cluster.commit] without the check that a session is running.
func (c *Cluster) txn(ctx context.Context, conditions []clientv3.Cmp, do clientv3.Op, otherwise ...clientv3.Op) (*clientv3.TxnResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, etcdTimeout)
	defer cancel()
	conditions = append(conditions, unchanged(c.key(c.id, keyRemoved), 0))
	return c.etcd.Txn(ctx).If(conditions...).Then(do, clientv3.OpPut(c.changedKey(), "")).Else(otherwise...).Commit()
}

// unchanged holds if the key was last written at that revision. Zero means that the key is absent.
func unchanged(key string, revision int64) clientv3.Cmp {
	return clientv3.Compare(clientv3.ModRevision(key), "=", revision)
}

func present(key string) clientv3.Cmp { return clientv3.Compare(clientv3.CreateRevision(key), ">", 0) }
