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

// dial returns a client of etcd. It waits for nothing, so a node can start while etcd is down.
func (c *Cluster) dial() (*clientv3.Client, error) {
	trust, err := config.NewTLSConfig(&c.opts.EtcdTLS)
	if err != nil {
		return nil, err
	}
	// By default, gRPC would come to wait two minutes between attempts.
	redial := grpc.ConnectParams{
		Backoff:           backoff.Config{BaseDelay: 100 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: time.Second},
		MinConnectTimeout: etcdTimeout,
	}
	settings := clientv3.Config{
		Endpoints: c.opts.Etcd, TLS: trust, Logger: zap.NewNop(),
		DialKeepAliveTime: 10 * time.Second, DialKeepAliveTimeout: etcdTimeout, DialOptions: []grpc.DialOption{grpc.WithConnectParams(redial)},
	}
	if c.opts.EtcdUser != "" {
		l := &login{user: c.opts.EtcdUser, password: c.opts.EtcdPassword}
		settings.DialOptions = append(settings.DialOptions, grpc.WithChainUnaryInterceptor(l.call), grpc.WithChainStreamInterceptor(l.stream))
	}
	return clientv3.New(settings)
}

// whyUnconnected returns why there is no connection, as when a certificate is
// refused. etcd's client waits for one, and tells only that its time ran out.
func (c *Cluster) whyUnconnected(ctx context.Context) error {
	_, err := within(ctx, 100*time.Millisecond, func(ctx context.Context) (*etcdserverpb.RangeResponse, error) {
		request := &etcdserverpb.RangeRequest{Key: []byte(c.changedKey())}
		return etcdserverpb.NewKVClient(c.etcd.ActiveConnection()).Range(ctx, request, grpc.WaitForReady(false))
	})
	if s := status.Convert(err); s.Code() == codes.Unavailable {
		return errors.New(s.Message())
	}
	return nil
}

var errNoAnswer = errors.New("it doesn't answer")

func (c *Cluster) key(node string, parts ...string) string {
	return c.opts.Prefix + "nodes/" + node + "/" + strings.Join(parts, "/")
}

func (c *Cluster) changedKey() string { return c.opts.Prefix + "changed" }

func etcdFault(err error) error {
	if errors.Is(err, context.DeadlineExceeded) {
		err = errNoAnswer
	}
	return unavailable("etcd can't be reached (%v)", err)
}

func within[T any](ctx context.Context, timeout time.Duration, call func(context.Context) (T, error)) (T, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	return call(ctx)
}

func (c *Cluster) readChanged(ctx context.Context) (*clientv3.GetResponse, error) {
	return c.etcd.Get(ctx, c.changedKey())
}

// commit does the operations if the conditions hold and this node is still a
// member. Otherwise it does what is left.
func (c *Cluster) commit(ctx context.Context, conditions []clientv3.Cmp, do clientv3.Op, otherwise ...clientv3.Op) (*clientv3.TxnResponse, error) {
	if err := cmp.Or(c.standing(), c.reachable()); err != nil {
		return nil, err
	}
	reply, err := c.txn(ctx, conditions, do, otherwise...)
	if err != nil {
		return nil, etcdFault(err)
	}
	return reply, nil
}

// txn is [Cluster.commit] for a session that is only beginning.
func (c *Cluster) txn(ctx context.Context, conditions []clientv3.Cmp, do clientv3.Op, otherwise ...clientv3.Op) (*clientv3.TxnResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, etcdTimeout)
	defer cancel()
	conditions = append(conditions, absent(c.key(c.id, keyRemoved)))
	return c.etcd.Txn(ctx).If(conditions...).Then(do, clientv3.OpPut(c.changedKey(), "")).Else(otherwise...).Commit()
}

// unchanged holds for a key that was last written at that revision, or is absent if that is zero.
func unchanged(key string, revision int64) clientv3.Cmp {
	return clientv3.Compare(clientv3.ModRevision(key), "=", revision)
}

func absent(key string) clientv3.Cmp { return clientv3.Compare(clientv3.CreateRevision(key), "=", 0) }

func present(key string) clientv3.Cmp { return clientv3.Compare(clientv3.CreateRevision(key), ">", 0) }
