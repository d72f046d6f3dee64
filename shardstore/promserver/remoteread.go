package promserver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"

	"github.com/klauspost/compress/snappy"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/prompb"

	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

// maxUnstreamedBytes limits an unstreamed reply, which is in memory both encoded and decoded.
const maxUnstreamedBytes = 256 << 20

// relabelFunc is called with the labels of each series in the reply to query i, and may modify
// them. It returns the labels to store the series under, or false to drop the series.
type relabelFunc func(i int, series []labels.Label) (labels.Labels, bool)

// remoteRead sends the queries in one request.
func (s *server) remoteRead(ctx context.Context, queries []query, into *buffer, relabel relabelFunc) error {
	request := prompb.ReadRequest{
		AcceptedResponseTypes: []prompb.ReadRequest_ResponseType{prompb.ReadRequest_STREAMED_XOR_CHUNKS, prompb.ReadRequest_SAMPLES},
	}
	for _, q := range queries {
		request.Queries = append(request.Queries, q.proto())
	}
	body, err := request.Marshal()
	if err != nil {
		return err
	}
	reply, err := s.client.Do(ctx, descriptor.Request{
		Path: "/api/v1/read", Body: snappy.Encode(nil, body), Incoming: metrics.Headers(ctx),
		Header: http.Header{
			"Content-Type": {"application/x-protobuf"}, "Content-Encoding": {"snappy"}, "X-Prometheus-Remote-Read-Version": {"0.1.0"},
		},
	})
	if err != nil {
		return err
	}
	defer reply.Close()
	into.replies++
	switch media := reply.MediaType(); {
	case reply.StatusCode == http.StatusOK && media == "application/x-streamed-protobuf":
		err = (&frameReader{queries: len(queries), into: into, relabel: relabel}).readAll(reply)
	case reply.StatusCode == http.StatusOK && media == "application/x-protobuf":
		err = readSamples(reply, len(queries), into, relabel)
	default:
		return fmt.Errorf("remote read: %w", reply.Unwanted(nil))
	}
	if err != nil {
		return invalidReply(reply, err)
	}
	// The protocol has no warnings. A timesplice server sends them in a header.
	if escaped := reply.Header.Get("X-Notices"); escaped != "" {
		text, _ := url.PathUnescape(escaped) // on failure, the escaped text is shown
		into.warnings.Add(errors.New(reply.Quote(cmp.Or(text, escaped))))
	}
	return nil
}

func (q query) proto() *prompb.Query {
	p := &prompb.Query{StartTimestampMs: q.mint, EndTimestampMs: q.maxt}
	for _, m := range q.matchers {
		// The protocol and package labels use the same numbers for matcher types.
		p.Matchers = append(p.Matchers, &prompb.LabelMatcher{Type: prompb.LabelMatcher_Type(m.Type), Name: m.Name, Value: portableValue(m)})
	}
	return p
}

// readSamples reads the reply of a server that doesn't stream.
func readSamples(r io.Reader, queries int, into *buffer, relabel relabelFunc) error {
	response, err := decodeSamples(r, &into.meter)
	if err != nil {
		return err
	}
	if len(response.Results) != queries {
		return fmt.Errorf("it has %d results for %d queries", len(response.Results), queries)
	}
	var series []labels.Label
	for i, result := range response.Results {
		for _, ts := range result.Timeseries {
			series = series[:0]
			for _, l := range ts.Labels {
				series = append(series, labels.Label{Name: l.Name, Value: l.Value})
			}
			lset, wanted := relabel(i, series)
			if !wanted {
				continue
			}
			if err := errors.Join(into.addFloats(lset, ts.Samples), into.addHistograms(lset, ts.Histograms)); err != nil {
				return err
			}
		}
	}
	return nil
}

func decodeSamples(r io.Reader, memory *meter) (*prompb.ReadResponse, error) {
	packed, err := io.ReadAll(io.LimitReader(io.TeeReader(r, memory), maxUnstreamedBytes))
	if err != nil {
		return nil, err
	}
	size, err := snappy.DecodedLen(packed)
	if err != nil {
		return nil, err
	}
	// Snappy expands 3 bytes to at most 64, so a higher ratio is a false header.
	if size > min(maxUnstreamedBytes, 22*len(packed)) {
		return nil, fmt.Errorf("it claims to hold %d bytes", size)
	}
	if err := memory.charge(4 * size); err != nil {
		return nil, err
	}
	data, err := snappy.Decode(nil, packed)
	if err != nil {
		return nil, err
	}
	response := new(prompb.ReadResponse)
	return response, response.Unmarshal(data)
}
