package promserver

import (
	"bufio"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"net/http"
	"net/url"
	"slices"
	"sync"

	"github.com/klauspost/compress/snappy"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/prompb"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

// maxUnstreamedBytes limits an unstreamed reply, which is in memory both encoded and decoded.
const maxUnstreamedBytes = 256 << 20

// relabelFunc is called with the labels of each series in the reply to query i. It
// returns the labels to store the series under, or false to drop the series.
type relabelFunc func(i int, series []prompb.Label) (labels.Labels, bool)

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
		err = readFrames(reply, len(queries), into, relabel)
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
	p := &prompb.Query{StartTimestampMs: q.mint, EndTimestampMs: q.maxt, Hints: q.hints}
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
	for i, result := range response.Results {
		for _, ts := range result.Timeseries {
			lset, wanted := relabel(i, ts.Labels)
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
	// Snappy expands 3 bytes to at most 64, so a higher ratio means that the header is wrong.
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

// After its first frame, Prometheus 2 can report an error only by appending plain text.
var errBrokenFrame = errors.New("the stream breaks off, probably because the server failed midway: see the server's log")

var frameReaders = sync.Pool{New: func() any { return bufio.NewReaderSize(nil, 32<<10) }}

// readFrames reads a streamed reply. A frame is its length as a varint, its
// CRC-32C and a ChunkedReadResponse.
func readFrames(body io.Reader, queries int, into *buffer, relabel relabelFunc) error {
	r, castagnoli := frameReaders.Get().(*bufio.Reader), crc32.MakeTable(crc32.Castagnoli)
	r.Reset(body)
	defer frameReaders.Put(r)
	defer r.Reset(nil)
	var frame []byte // reused, since decoding copies
	for {
		size, err := binary.ReadUvarint(r)
		switch {
		case err == io.EOF: //nolint:errorlint // only a bare EOF is a clean end
			return nil
		case err != nil:
			return frameError(err)
		case size > maxItemBytes:
			return fmt.Errorf("a frame claims %d bytes, and the limit is %d", size, maxItemBytes)
		}
		length := crc32.Size + int(size)
		if err := into.charge(length); err != nil {
			return err
		}
		frame = slices.Grow(frame[:0], length)[:length]
		if _, err := io.ReadFull(r, frame); err != nil {
			return frameError(err)
		}
		if crc32.Checksum(frame[crc32.Size:], castagnoli) != binary.BigEndian.Uint32(frame) {
			return errBrokenFrame
		}
		if err := decodeFrame(frame[crc32.Size:], queries, into, relabel); err != nil {
			return err
		}
	}
}

func frameError(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errBrokenFrame
	}
	return err
}

func decodeFrame(message []byte, queries int, into *buffer, relabel relabelFunc) error {
	var response prompb.ChunkedReadResponse
	if err := response.Unmarshal(message); err != nil {
		return err
	}
	if response.QueryIndex < 0 || response.QueryIndex >= int64(queries) {
		return errors.New("a frame answers a query that wasn't sent")
	}
	for _, series := range response.ChunkedSeries {
		lset, wanted := relabel(int(response.QueryIndex), series.Labels)
		if !wanted {
			continue
		}
		for _, k := range series.Chunks {
			encoding := chunkenc.Encoding(min(uint32(k.Type), 255))
			if !chunkenc.IsValidEncoding(encoding) || len(k.Data) < 2 || k.MaxTimeMs < k.MinTimeMs {
				return fmt.Errorf("a chunk has an unknown format (encoding %d)", encoding)
			}
			if err := into.addChunk(lset, chunk{mint: k.MinTimeMs, maxt: k.MaxTimeMs, encoding: encoding, data: k.Data}); err != nil {
				return err
			}
		}
	}
	return nil
}
