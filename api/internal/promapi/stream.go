package promapi

import (
	"bufio"
	"encoding/binary"
	"hash/crc32"
	"io"
	"net/http"

	"github.com/prometheus/prometheus/prompb"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunks"
)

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
