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
	held    string // likewise: the id of the one shard to read
	body    []byte

	reading  *promproxy.Request // between begin and release
	warnings []string
	notes    annotations.Annotations
}

// receive reads the body and the form, before the request takes anyone's turn.
func (x *exchange) receive() (err error) {
	if x.r.Method == http.MethodPost {
		if x.body, err = io.ReadAll(http.MaxBytesReader(x.w, x.r.Body, maxBodyBytes)); errors.Is(err, router.ErrUnavailable) {
			return err // the server has no room for it
		} else if err != nil {
			return failure{badData, fmt.Errorf("reading the request: %w", err)}
		}
		x.r.Body = io.NopCloser(bytes.NewReader(x.body))
	}
	if err = x.r.ParseForm(); err == nil {
		err = x.r.ParseMultipartForm(maxBodyBytes)
	}
	if err != nil && !errors.Is(err, http.ErrNotMultipart) {
		return failure{badData, fmt.Errorf("error parsing form values: %w", err)}
	}
	return cmp.Or(x.checkSize("query"), x.checkSize("match[]"))
}

// begin pins the dataset's shards until the reply is about to be sent.
func (x *exchange) begin() (*promproxy.Request, error) {
	p := params{Values: x.r.Form}
	opts := promproxy.RequestOptions{Partial: p.flag("partial"), Timeout: p.timeout(), Held: x.held}
	if p.err != nil {
		return nil, p.err
	}
	var err error
	x.reading, err = x.Engine.Begin(metrics.WithHeaders(x.r.Context(), x.r.Header), x.dataset, opts)
	return x.reading, err
}

// release ends the reading, so that a slow client holds up no other, and keeps
// what the reply says of it.
func (x *exchange) release() {
	if x.reading == nil {
		return
	}
	x.nameShards()
	for _, err := range x.reading.Missing() {
		x.warnings = append(x.warnings, "partial answer: "+err.Error())
	}
	for _, err := range x.reading.Warnings() {
		x.warnings = append(x.warnings, err.Error())
	}
	x.reading.Close()
	x.reading = nil
}

func (x *exchange) nameShards() { x.w.Header().Set(shardsHeader, wire.NameList(x.reading.Asked())) }

// truncate cuts items to a limit, if there is one, and says so.
func truncate[S ~[]T, T any](x *exchange, items S, limit int) S {
	if limit == 0 || len(items) <= limit {
		return items
	}
	x.warnings = append(x.warnings, "results truncated due to limit")
	return items[:limit]
}
