package cluster

import (
	"context"
	"errors"
	"sync/atomic"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
)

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
