package api

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"syscall"

	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

// The faults that only HTTP knows.
var (
	errUnauthorized = errors.New("unauthorized")
	errOverloaded   = fmt.Errorf("overloaded: %w", router.ErrUnavailable)
	errForbidden    = errors.New("forbidden")
	errMethod       = errors.New("method not allowed")
	errGone         = errors.New("gone")
	errStalled      = errors.New("request timeout")
	errMediaType    = errors.New("unsupported media type")
)

// statusClientGone is the customary status of a request that nobody waits for.
const statusClientGone = 499

// classify returns the status and the code of the first row that err matches.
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
		{errors.Is(err, errUnauthorized), http.StatusUnauthorized, "unauthorized"},
		{errors.Is(err, errForbidden), http.StatusForbidden, "forbidden"},
		{errors.Is(err, router.ErrNotFound), http.StatusNotFound, "not_found"},
		{errors.Is(err, errMethod), http.StatusMethodNotAllowed, "method_not_allowed"},
		{errors.Is(err, errStalled), http.StatusRequestTimeout, "stalled"},
		{errors.Is(err, router.ErrConflict), http.StatusConflict, "conflict"},
		{errors.Is(err, errGone), http.StatusGone, "gone"},
		{errors.Is(err, router.ErrTooLarge), http.StatusRequestEntityTooLarge, "too_large"},
		{errors.Is(err, errMediaType), http.StatusUnsupportedMediaType, "unsupported_media_type"},
		{shardFailed && errors.Is(err, shardstore.ErrRemote), http.StatusBadGateway, "shard_failed"},
		{errors.Is(err, errOverloaded) || errors.Is(err, router.ErrBusy), http.StatusServiceUnavailable, "overloaded"},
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

// fail answers with err. No byte of a reply has been written yet.
func (s *server) fail(w http.ResponseWriter, r *http.Request, err error) {
	status, code := classify(err)
	problem := wire.Problem{Code: code, Message: err.Error()}
	if blame, ok := errors.AsType[*router.ShardError](err); ok {
		problem.Shard = blame.ID
	}
	if slip, ok := errors.AsType[*slipError](err); ok {
		problem.Parameter = slip.parameter
	}
	if code == "overloaded" {
		w.Header().Set("Retry-After", retrySeconds)
	}
	if status >= http.StatusInternalServerError && code != "unavailable" && code != "overloaded" {
		s.log(r).Warn("request failed", "method", r.Method, "url", r.URL.RequestURI(), "status", status, "error", err)
	}
	_ = s.replyStatus(w, status, wire.Failure{Error: problem}) // strings always encode
}

func invalid(format string, args ...any) error {
	return classed.Errorf(router.ErrInvalid, format, args...)
}
