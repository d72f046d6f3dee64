package cluster

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"time"

	"github.com/prometheus/common/config"
	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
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
// If not, it runs the operations otherwise.
func (c *Cluster) commit(ctx context.Context, conditions []clientv3.Cmp, do clientv3.Op, otherwise ...clientv3.Op) (*clientv3.TxnResponse, error) {
	if err := c.excluded(); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, etcdTimeout)
	defer cancel()
	conditions = append(conditions, unchanged(c.key(c.id, keyRemoved), 0))
	reply, err := c.etcd.Txn(ctx).If(conditions...).Then(do, clientv3.OpPut(c.changedKey(), "")).Else(otherwise...).Commit()
	if err != nil {
		return nil, etcdError(err)
	}
	return reply, nil
}

// unchanged holds if the key was last written at that revision. Zero means that the key is absent.
func unchanged(key string, revision int64) clientv3.Cmp {
	return clientv3.Compare(clientv3.ModRevision(key), "=", revision)
}

func present(key string) clientv3.Cmp { return clientv3.Compare(clientv3.CreateRevision(key), ">", 0) }

// authenticator adds a user's token to each call to etcd, and fetches a token when it has none.
//
// The etcd client's own authentication doesn't suit a node: such a client can't be created
// while etcd is down, makes etcd hash the password at each lease renewal, and sends the
// expired token when it asks for a new one, which etcd 3.4 always refuses after a restart.
type authenticator struct {
	user, password string
	token          atomic.Pointer[string] // nil until fetched; empty if etcd has authentication turned off
}

// call is a [grpc.UnaryClientInterceptor].
func (a *authenticator) call(ctx context.Context, method string, request, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, opts ...grpc.CallOption) error {
	try := func() error {
		token := a.token.Load()
		if token == nil {
			var granted etcdserverpb.AuthenticateResponse
			err := invoke(ctx, "/etcdserverpb.Auth/Authenticate", &etcdserverpb.AuthenticateRequest{Name: a.user, Password: a.password}, &granted, conn, opts...)
			if err != nil && !errors.Is(rpctypes.Error(err), rpctypes.ErrAuthNotEnabled) {
				return err
			}
			token = &granted.Token
			a.token.Store(token)
		}
		err := invoke(withToken(ctx, token), method, request, reply, conn, opts...)
		// After losing its data, etcd hangs on an old token instead of refusing it.
		if err != nil && !errors.Is(ctx.Err(), context.Canceled) {
			a.token.CompareAndSwap(token, nil)
		}
		return err
	}
	err := try()
	if why := rpctypes.Error(err); errors.Is(why, rpctypes.ErrInvalidAuthToken) || errors.Is(why, rpctypes.ErrAuthOldRevision) || errors.Is(why, rpctypes.ErrUserEmpty) {
		return try() // safe to repeat, since etcd refused the call
	}
	return err
}

// stream is a [grpc.StreamClientInterceptor]. It needn't fetch a token: a refused watch
// ends its session, and the next session begins with a unary call.
func (a *authenticator) stream(ctx context.Context, desc *grpc.StreamDesc, conn *grpc.ClientConn, method string, open grpc.Streamer, opts ...grpc.CallOption) (grpc.ClientStream, error) {
	return open(withToken(ctx, a.token.Load()), desc, conn, method, opts...)
}

func withToken(ctx context.Context, token *string) context.Context {
	if token == nil || *token == "" {
		return ctx
	}
	return metadata.AppendToOutgoingContext(ctx, rpctypes.TokenFieldNameGRPC, *token)
}
