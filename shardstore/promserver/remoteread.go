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
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

// A reply that isn't streamed is held whole, and once more when it is decoded.
const maxUnstreamedBytes = 256 << 20

// sink is told of each series in the reply to queries[i], which it may change in
// place. It returns the labels under which to keep the samples, or false.
type sink func(i int, series []labels.Label) (labels.Labels, bool)

// remoteRead sends the queries in one request.
func (s *server) remoteRead(ctx context.Context, queries []query, into *collector, name sink) error {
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
		err = (&frameReader{queries: len(queries), into: into, name: name}).readAll(reply)
	case reply.StatusCode == http.StatusOK && media == "application/x-protobuf":
		err = readSamples(reply, len(queries), into, name)
	default:
		return fmt.Errorf("remote read: %w", reply.Unwanted(nil))
	}
	if err != nil {
		return rubbish(reply, err)
	}
	// The protocol has no warnings. A server that is timesplice sends them in a header.
	if escaped := reply.Header.Get("X-Notices"); escaped != "" {
		text, _ := url.PathUnescape(escaped) // or else it is shown as it came
		into.warnings.Add(errors.New(reply.Quote(cmp.Or(text, escaped))))
	}
	return nil
}

func (q query) proto() *prompb.Query {
	p := &prompb.Query{StartTimestampMs: q.mint, EndTimestampMs: q.maxt}
	for _, m := range q.matchers {
		// The protocol numbers the types of matcher as package labels does.
		p.Matchers = append(p.Matchers, &prompb.LabelMatcher{Type: prompb.LabelMatcher_Type(m.Type), Name: m.Name, Value: portable(m)})
	}
	return p
}

// readSamples reads the reply of a server that doesn't stream.
func readSamples(r io.Reader, queries int, into *collector, name sink) error {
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
			lset, wanted := name(i, series)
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
	packed, err := io.ReadAll(io.LimitReader(meteredReader{r, memory}, maxUnstreamedBytes))
	if err != nil {
		return nil, err
	}
	size, err := snappy.DecodedLen(packed)
	if err != nil {
		return nil, err
	}
	// Snappy's longest copy takes 3 bytes for 64.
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

type meteredReader struct {
	io.Reader
	memory *meter
}

func (r meteredReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	if err == nil {
		err = r.memory.charge(n)
	}
	return n, err
}

// addHistograms gives each a chunk of its own, which needs no recoding.
func (c *collector) addHistograms(lset labels.Labels, histograms []prompb.Histogram) error {
	for _, h := range histograms {
		fh, k := h.ToFloatHistogram(), chunkenc.NewFloatHistogramChunk()
		appender, err := k.Appender()
		if err == nil {
			err = fh.Validate()
		}
		if err == nil {
			_, _, _, err = appender.AppendFloatHistogram(nil, 0, h.Timestamp, fh, true)
		}
		if err == nil {
			err = c.addEncoded(lset, h.Timestamp, h.Timestamp, k)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
