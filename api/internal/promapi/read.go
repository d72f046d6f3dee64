package promapi

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"net/http"

	"github.com/klauspost/compress/snappy"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/prompb"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/tsdb/chunks"

	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/router/promproxy"
)

// remoteRead answers with raw samples, in the first response type that the client accepts.
func (x *exchange) remoteRead() error {
	if x.params.flag("partial") {
		return invalid("partial", errors.New("remote read can't report missing shards: leave the parameter out"))
	}
	if size, err := snappy.DecodedLen(x.body); err == nil && size <= maxBodyBytes {
		if err := quota.From(x.r.Context()).Hold(int64(size) * parsedBytes); err != nil {
			return err
		}
	}
	request, err := decodeRead(x.body)
	if err != nil {
		return classifiedError{badData, fmt.Errorf("the body isn't a remote read request: %w", err)}
	}
	terms := len(request.Queries)
	for _, query := range request.Queries {
		terms += len(query.Matchers)
	}
	if terms > maxTerms {
		return classifiedError{badData, fmt.Errorf("the request is over the limit of %d queries and matchers: send it in parts", maxTerms)}
	}
	for _, accepted := range request.AcceptedResponseTypes {
		switch accepted {
		case prompb.ReadRequest_SAMPLES:
			return x.read(request, x.sendSamples)
		case prompb.ReadRequest_STREAMED_XOR_CHUNKS:
			return x.read(request, x.streamChunks)
		}
	}
	if len(request.AcceptedResponseTypes) > 0 {
		return classifiedError{badData, fmt.Errorf("none of the response types %v is supported", request.AcceptedResponseTypes)}
	}
	return x.read(request, x.sendSamples)
}

func decodeRead(body []byte) (*prompb.ReadRequest, error) {
	if size, err := snappy.DecodedLen(body); err == nil && size > maxBodyBytes {
		return nil, fmt.Errorf("it decompresses to %d bytes, and the limit is %d", size, maxBodyBytes)
	}
	message, err := snappy.Decode(nil, body)
	if err != nil {
		return nil, err
	}
	request := new(prompb.ReadRequest)
	return request, request.Unmarshal(message)
}

// read selects the series of every query before it calls send, so that a shard which is
// down causes an error reply instead of a broken stream.
func (x *exchange) read(request *prompb.ReadRequest, send func([][]storage.Series) error) error {
	promRequest, err := x.begin()
	if err != nil {
		return err
	}
	results := make([][]storage.Series, len(request.Queries))
	for i, query := range request.Queries {
		if results[i], err = selectRaw(promRequest, query); err != nil {
			return err
		}
	}
	var notices []string
	for _, warning := range promRequest.Warnings() {
		notices = append(notices, warning.Error())
	}
	wire.SetNotices(x.w.Header(), notices) // the protocol has no field for warnings
	return send(results)
}

func selectRaw(promRequest *promproxy.Request, query *prompb.Query) ([]storage.Series, error) {
	matchers := make([]*labels.Matcher, len(query.Matchers))
	for i, m := range query.Matchers {
		if _, known := prompb.LabelMatcher_Type_name[int32(m.Type)]; !known {
			return nil, classifiedError{badData, fmt.Errorf("unknown matcher type %d", m.Type)}
		}
		var err error
		// The protocol and package labels use the same numbers for matcher types.
		if matchers[i], err = labels.NewMatcher(labels.MatchType(m.Type), m.Name, m.Value); err != nil {
			return nil, classifiedError{badData, err}
		}
	}
	hints := storage.SelectHints{Start: query.StartTimestampMs, End: query.EndTimestampMs, Func: promproxy.UnknownFunc}
	if h := query.Hints; h != nil {
		if h.StartMs != 0 || h.EndMs != 0 {
			hints.Start, hints.End = max(hints.Start, h.StartMs), min(hints.End, h.EndMs)
		}
		// These hints tell how to merge replicas, and which aggregate of a downsampled block to read.
		// The function "series" is dropped: it would omit the samples, and a reply lists only series
		// that have samples.
		if hints.Func, hints.Range = h.Func, h.RangeMs; h.Func == "series" {
			hints.Func = ""
		}
	}
	return promRequest.Select(hints, matchers...)
}

// sendSamples answers with one message, whose size the sample limit bounds.
func (x *exchange) sendSamples(results [][]storage.Series) error {
	limit := x.Engine.Options().MaxSamples
	var (
		response prompb.ReadResponse
		it       chunkenc.Iterator
		count    int
	)
	const sampleBytes = 48 // in the message and its encoding together
	memory, maxCharge := quota.NewMeter(x.r.Context()), quota.From(x.r.Context()).Limit()/2
	for _, found := range results {
		result := new(prompb.QueryResult)
		for _, s := range found {
			it = s.Iterator(it)
			series := &prompb.TimeSeries{Labels: prompb.FromLabels(s.Labels(), nil)}
			for kind := it.Next(); kind != chunkenc.ValNone; kind = it.Next() {
				if count++; count > limit {
					return classifiedError{badData, fmt.Errorf("exceeded sample limit (%d)", limit)}
				}
				// The charge is capped at half the quota, so that a request that runs alone can fail
				// only at the sample limit.
				if err := memory.Reach(min(int64(count)*sampleBytes, maxCharge)); err != nil {
					return err
				}
				appendSample(series, it, kind)
			}
			if err := it.Err(); err != nil {
				return err
			}
			if len(series.Samples)+len(series.Histograms) > 0 {
				result.Timeseries = append(result.Timeseries, series)
			}
		}
		response.Results = append(response.Results, result)
	}
	message, err := response.Marshal()
	if err != nil {
		return err
	}
	if err := x.Hold(x.r, int64(len(message))); err != nil {
		return err
	}
	x.release()
	x.w.Header().Set("Content-Type", "application/x-protobuf")
	x.w.Header().Set("Content-Encoding", "snappy")
	_, _ = x.w.Write(snappy.Encode(nil, message)) // fails only if the client is gone
	return nil
}

func appendSample(series *prompb.TimeSeries, it chunkenc.Iterator, kind chunkenc.ValueType) {
	switch kind {
	case chunkenc.ValHistogram:
		series.Histograms = append(series.Histograms, prompb.FromIntHistogram(it.AtHistogram(nil)))
	case chunkenc.ValFloatHistogram:
		series.Histograms = append(series.Histograms, prompb.FromFloatHistogram(it.AtFloatHistogram(nil)))
	default:
		t, v := it.At()
		series.Samples = append(series.Samples, prompb.Sample{Timestamp: t, Value: v})
	}
}

// frameBytes is the size after which a series continues in another frame.
const frameBytes = 1 << 20

// streamChunks sends one series at a time. The stream has no end marker and no
// error frame, so a failure aborts the connection.
func (x *exchange) streamChunks(results [][]storage.Series) error {
	x.setShardsHeader()
	x.w.Header().Set("Content-Type", "application/x-streamed-protobuf; proto=prometheus.ChunkedReadResponse")
	x.w.WriteHeader(http.StatusOK)
	// The stream occupies a slot of the engine, so the query's timeout applies to a slow client.
	_ = http.NewResponseController(x.w).SetWriteDeadline(x.promRequest.Deadline())
	if err := writeResults(bufio.NewWriterSize(x.w, chunkBytes), results); err != nil {
		x.Log(x.r).Warn("remote read aborted", "path", x.r.URL.EscapedPath(), "error", err)
		panic(http.ErrAbortHandler)
	}
	return nil
}

func writeResults(w *bufio.Writer, results [][]storage.Series) error {
	var it chunks.Iterator
	for query, found := range results {
		for _, s := range found {
			it = storage.NewSeriesToChunkEncoder(s).Iterator(it)
			series := &prompb.ChunkedSeries{Labels: prompb.FromLabels(s.Labels(), nil)}
			for more := it.Next(); more; {
				series.Chunks = series.Chunks[:0]
				for size := 0; more && size < frameBytes; more = it.Next() {
					c := it.At()
					size += len(c.Chunk.Bytes())
					series.Chunks = append(series.Chunks, prompb.Chunk{
						MinTimeMs: c.MinTime, MaxTimeMs: c.MaxTime, Type: prompb.Chunk_Encoding(c.Chunk.Encoding()), Data: c.Chunk.Bytes(),
					})
				}
				if err := writeFrame(w, query, series); err != nil {
					return err
				}
			}
			if err := it.Err(); err != nil {
				return err
			}
		}
	}
	return w.Flush()
}

// writeFrame writes a message's length as a varint, its CRC-32C, and the message.
func writeFrame(w io.Writer, query int, series *prompb.ChunkedSeries) error {
	message, err := (&prompb.ChunkedReadResponse{QueryIndex: int64(query), ChunkedSeries: []*prompb.ChunkedSeries{series}}).Marshal()
	if err != nil {
		return err
	}
	frame := binary.AppendUvarint(nil, uint64(len(message)))
	frame = binary.BigEndian.AppendUint32(frame, crc32.Checksum(message, crc32.MakeTable(crc32.Castagnoli)))
	_, err = w.Write(append(frame, message...))
	return err
}
