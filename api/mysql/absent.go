//go:build !gms_pure_go

package mysql

import (
	"context"
	"errors"
	"net"
	"net/http"

	"github.com/timesplice/timesplice/internal/app/sql"
)

// Serve closes the listener, and returns an error that names the missing build tag.
func Serve(_ context.Context, listener net.Listener, _ http.Handler, _ Options) error {
	return errors.Join(sql.ErrNotBuilt, listener.Close())
}
