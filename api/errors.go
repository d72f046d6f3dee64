package api

import (
	"context"
	"errors"
	"net/http"
	"syscall"

	"github.com/timesplice/timesplice/api/internal/respond"
	"github.com/timesplice/timesplice/api/internal/upload"
	"github.com/timesplice/timesplice/internal/app/access"
	"github.com/timesplice/timesplice/internal/app/querycheck"
	"github.com/timesplice/timesplice/internal/app/sql"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

// The classes of errors that only this package returns.
var (
	errMethod = errors.New("method not allowed")
	errGone   = errors.New("gone")
)

const (
	// statusClientGone is the customary status of a request whose client has disconnected.
	statusClientGone = 499
	retrySeconds     = "1"
)

// classify returns the HTTP status and the error code for err. The first match wins.
func classify(err error) (status int, code string) {
	_, shardFailed := errors.AsType[*router.ShardError](err)
	for _, row := range []struct {
		matches bool
		status  int
		code    string
	}{
		{errors.Is(err, context.Canceled), statusClientGone, "canceled"},
		{errors.Is(err, syscall.ENOSPC), http.StatusInsufficientStorage, "disk_full"},
		{errors.Is(err, router.ErrInvalid), http.StatusBadRequest, "invalid"},
		{errors.Is(err, access.ErrUnauthorized), http.StatusUnauthorized, "unauthorized"},
		{errors.Is(err, access.ErrForbidden), http.StatusForbidden, "forbidden"},
		{errors.Is(err, router.ErrNotFound), http.StatusNotFound, "not_found"},
		{errors.Is(err, errMethod), http.StatusMethodNotAllowed, "method_not_allowed"},
		{errors.Is(err, upload.ErrStalled), http.StatusRequestTimeout, "stalled"},
		{errors.Is(err, router.ErrConflict), http.StatusConflict, "conflict"},
		{errors.Is(err, errGone), http.StatusGone, "gone"},
		{errors.Is(err, router.ErrTooLarge), http.StatusRequestEntityTooLarge, "too_large"},
		{errors.Is(err, upload.ErrMediaType), http.StatusUnsupportedMediaType, "unsupported_media_type"},
		{errors.Is(err, sql.ErrNotBuilt), http.StatusNotImplemented, "not_built"},
		{shardFailed && errors.Is(err, shardstore.ErrRemote), http.StatusBadGateway, "shard_failed"},
		{errors.Is(err, access.ErrOverloaded) || errors.Is(err, router.ErrBusy), http.StatusServiceUnavailable, "overloaded"},
		{shardFailed, http.StatusServiceUnavailable, "shard_failed"},
		{errors.Is(err, router.ErrUnavailable), http.StatusServiceUnavailable, "unavailable"},
		{errors.Is(err, context.DeadlineExceeded), http.StatusServiceUnavailable, "timeout"},
	} {
		if row.matches {
			return row.status, row.code
		}
	}
	return http.StatusInternalServerError, "internal"
}

// isFault reports whether a failure is worth a warning in the log.
func isFault(status int, code string) bool {
	return status >= http.StatusInternalServerError && code != "unavailable" && code != "overloaded" && code != "not_built"
}

// fail sends err as the reply, of which nothing may have been written yet.
func (s *server) fail(w http.ResponseWriter, r *http.Request, err error) {
	status, code := classify(err)
	problem := wire.Problem{Code: code, Message: err.Error()}
	if failed, ok := errors.AsType[*router.ShardError](err); ok {
		problem.Shard = failed.ID
	}
	if mistake, ok := errors.AsType[*querycheck.Error](err); ok {
		problem.Parameter = mistake.Parameter
	}
	if at, ok := errors.AsType[sql.Position](err); ok {
		problem.Line, problem.Column = at.Line, at.Column
	}
	if code == "overloaded" {
		w.Header().Set("Retry-After", retrySeconds)
	}
	if isFault(status, code) {
		s.log(r).Warn("request failed", "method", r.Method, "url", r.URL.RequestURI(), "status", status, "error", err)
	}
	_ = respond.JSON(w, status, wire.Failure{Error: problem}) // strings always encode
}

// abort ends a stream that has failed midway, so that the client can't take it for complete.
func (s *server) abort(r *request, logArgs ...any) {
	if r.Context().Err() == nil {
		s.log(r.Request).Error("stream aborted", logArgs...)
	}
	panic(http.ErrAbortHandler)
}

func invalid(format string, args ...any) error {
	return classed.Errorf(router.ErrInvalid, format, args...)
}
