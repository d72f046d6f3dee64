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

// login sends a user's token with each call to etcd, and gets one when it has none.
//
// etcd's client has a way of its own, which won't do. Such a client can't be made while
// etcd is down, has the password hashed at each renewal of a lease, and asks for a new
// token with the void one, which etcd 3.4 refuses for ever after a restart.
type login struct {
	user, password string
	token          atomic.Pointer[string] // nil until asked for; empty if etcd wants none
}

// call is a [grpc.UnaryClientInterceptor].
func (l *login) call(ctx context.Context, method string, request, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, opts ...grpc.CallOption) error {
	try := func() error {
		token := l.token.Load()
		if token == nil {
			var granted etcdserverpb.AuthenticateResponse
			err := invoke(ctx, "/etcdserverpb.Auth/Authenticate", &etcdserverpb.AuthenticateRequest{Name: l.user, Password: l.password}, &granted, conn, opts...)
			if err != nil && !errors.Is(rpctypes.Error(err), rpctypes.ErrAuthNotEnabled) {
				return err
			}
			token = &granted.Token
			l.token.Store(token)
		}
		err := invoke(withToken(ctx, token), method, request, reply, conn, opts...)
		// An etcd that has lost its data doesn't refuse an old token, but waits.
		if err != nil && !errors.Is(ctx.Err(), context.Canceled) {
			l.token.CompareAndSwap(token, nil)
		}
		return err
	}
	err := try()
	if why := rpctypes.Error(err); errors.Is(why, rpctypes.ErrInvalidAuthToken) || errors.Is(why, rpctypes.ErrAuthOldRevision) || errors.Is(why, rpctypes.ErrUserEmpty) {
		return try() // nothing was done
	}
	return err
}

// stream is a [grpc.StreamClientInterceptor]. A watch that is refused ends its session,
// and the next begins with a call.
func (l *login) stream(ctx context.Context, desc *grpc.StreamDesc, conn *grpc.ClientConn, method string, open grpc.Streamer, opts ...grpc.CallOption) (grpc.ClientStream, error) {
	return open(withToken(ctx, l.token.Load()), desc, conn, method, opts...)
}

func withToken(ctx context.Context, token *string) context.Context {
	if token == nil || *token == "" {
		return ctx
	}
	return metadata.AppendToOutgoingContext(ctx, rpctypes.TokenFieldNameGRPC, *token)
}
