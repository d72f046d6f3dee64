package promapi

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/prometheus/prometheus/util/annotations"

	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/router/promproxy"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

const (
	shardsHeader = "X-Timesplice-Shards"
	passedHeader = "X-Timesplice-Passed"

	maxBodyBytes = 10 << 20
)

// exchange is one request and its reply.
type exchange struct {
	*Handler
	w       http.ResponseWriter
	r       *http.Request
	dataset *router.Dataset
	label   string // from the path
	shardID string // from the path: the one local shard that a peer reads
	body    []byte

	promRequest *promproxy.Request // set between begin and release
	warnings    []string
	annotations annotations.Annotations // of the query
}

// receive reads the body and the form, so that a slow upload occupies no slot of the engine.
func (x *exchange) receive() (err error) {
	if x.r.Method == http.MethodPost {
		if x.body, err = io.ReadAll(http.MaxBytesReader(x.w, x.r.Body, maxBodyBytes)); errors.Is(err, router.ErrUnavailable) {
			return err // the server's memory limit is reached
		} else if err != nil {
			return classifiedError{badData, fmt.Errorf("reading the request: %w", err)}
		}
		x.r.Body = io.NopCloser(bytes.NewReader(x.body))
	}
	if err = x.r.ParseForm(); err == nil {
		err = x.r.ParseMultipartForm(maxBodyBytes)
	}
	if err != nil && !errors.Is(err, http.ErrNotMultipart) {
		return classifiedError{badData, fmt.Errorf("error parsing form values: %w", err)}
	}
	return cmp.Or(x.checkSize("query"), x.checkSize("match[]"))
}

// begin pins the dataset's shards until the reply is about to be sent.
func (x *exchange) begin() (*promproxy.Request, error) {
	p := params{Values: x.r.Form}
	opts := promproxy.RequestOptions{Partial: p.flag("partial"), Timeout: p.timeout(), Held: x.shardID}
	if p.err != nil {
		return nil, p.err
	}
	var err error
	x.promRequest, err = x.Engine.Begin(metrics.WithHeaders(x.r.Context(), x.r.Header), x.dataset, opts)
	return x.promRequest, err
}

// release frees the shards and the engine's slot before the reply is sent, so that a slow
// client blocks no other. It first copies the shard names and warnings for the reply.
func (x *exchange) release() {
	if x.promRequest == nil {
		return
	}
	x.setShardsHeader()
	for _, err := range x.promRequest.Missing() {
		x.warnings = append(x.warnings, "partial answer: "+err.Error())
	}
	for _, err := range x.promRequest.Warnings() {
		x.warnings = append(x.warnings, err.Error())
	}
	x.promRequest.Close()
	x.promRequest = nil
}

func (x *exchange) setShardsHeader() {
	x.w.Header().Set(shardsHeader, wire.NameList(x.promRequest.Asked()))
}

// truncate applies a limit, if it isn't 0, and adds a warning if it drops items.
func truncate[S ~[]T, T any](x *exchange, items S, limit int) S {
	if limit == 0 || len(items) <= limit {
		return items
	}
	x.warnings = append(x.warnings, "results truncated due to limit")
	return items[:limit]
}
