package promapi

import (
	"context"
	"errors"
	"net/http"

	"github.com/prometheus/prometheus/promql"

	"github.com/timesplice/timesplice/internal/format/nodewire"
	"github.com/timesplice/timesplice/internal/format/promjson"
	"github.com/timesplice/timesplice/router"
)

// class is an errorType of Prometheus's API, and its HTTP status.
type class struct {
	status int
	name   string
}

var (
	badData     = class{http.StatusBadRequest, "bad_data"}
	notFound    = class{http.StatusNotFound, "not_found"}
	badMethod   = class{http.StatusMethodNotAllowed, "bad_data"}
	execution   = class{http.StatusUnprocessableEntity, "execution"}
	canceled    = class{499, "canceled"}
	timeout     = class{http.StatusServiceUnavailable, "timeout"}
	unavailable = class{http.StatusServiceUnavailable, "unavailable"}
	relabeled   = class{nodewire.StatusRelabeled, "unavailable"}
)

// classifiedError is an error whose class is known.
type classifiedError struct {
	class class
	error
}

func is[E error](err error) bool {
	_, ok := errors.AsType[E](err)
	return ok
}

func classify(err error) class {
	if f, ok := errors.AsType[classifiedError](err); ok {
		return f.class
	}
	switch {
	case errors.Is(err, context.Canceled), is[promql.ErrQueryCanceled](err):
		return canceled
	case errors.Is(err, context.DeadlineExceeded), is[promql.ErrQueryTimeout](err):
		return timeout
	case errors.Is(err, router.ErrOtherLabels):
		return relabeled
	case is[*router.ShardError](err), errors.Is(err, router.ErrUnavailable):
		return unavailable
	case errors.Is(err, router.ErrNotFound):
		return notFound
	case errors.Is(err, router.ErrInvalid):
		return badData
	}
	return execution
}

// Refusal returns the error body for a request that the server rejected before this handler.
func Refusal(status int, errorType string, err error) any {
	if status == unavailable.status {
		errorType = unavailable.name
	}
	return struct {
		Status    string `json:"status"`
		ErrorType string `json:"errorType"`
		Error     string `json:"error"`
	}{"error", errorType, err.Error()}
}

// fail answers with err. It must be called before any of the reply is written.
func (x *exchange) fail(err error) {
	class := classify(err)
	if class.status >= http.StatusInternalServerError {
		x.Log(x.r).Warn("request failed", "method", x.r.Method, "path", x.r.URL.EscapedPath(), "status", class.status, "error", err)
	}
	e := x.encoder(class.status).raw(`{"status":"error","errorType":"` + class.name + `","error":`)
	e.encoded(promjson.AppendString(nil, err.Error()))
	e.raw("}").flush()
}
