package promapi

import (
	"encoding/json"
	"io"
	"net/http"
	"slices"
	"sync"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/timesplice/timesplice/internal/format/promjson"
)

const (
	jsonType = "application/json"
	// chunkBytes is how much of a reply is sent at a time.
	chunkBytes = 64 << 10
	// pointsPerChunk is how many points are encoded between checks for a full buffer.
	pointsPerChunk = 1 << 10
	// maxAnnotations limits both the warnings and the infos that the engine adds to a reply.
	maxAnnotations = 10
)

var replyBuffers = sync.Pool{New: func() any { return new([2 * chunkBytes]byte) }}

// reply answers with data. It sends nothing if err is set or data can't be encoded.
func (x *exchange) reply(data any, err error) error {
	if err != nil {
		return err
	}
	text, err := json.Marshal(data)
	if err == nil {
		x.replyWith(func(e *encoder) { e.encoded(text) })
	}
	return err
}

// replyWith answers with the data that write encodes.
func (x *exchange) replyWith(write func(*encoder)) {
	x.release()
	warnings, infos := x.annotations.AsStrings(x.r.Form.Get("query"), maxAnnotations, maxAnnotations)
	slices.Sort(warnings)
	slices.Sort(infos)

	e, buf := x.encoder(http.StatusOK), replyBuffers.Get().(*[2 * chunkBytes]byte)
	defer replyBuffers.Put(buf)
	e.buf = buf[:0]
	write(e.raw(`{"status":"success","data":`))
	if warnings = slices.Concat(x.warnings, warnings); len(warnings) > 0 {
		array(e.raw(`,"warnings":`), warnings, with(e, promjson.AppendString))
	}
	if len(infos) > 0 {
		array(e.raw(`,"infos":`), infos, with(e, promjson.AppendString))
	}
	e.raw("}").flush()
}

// encoder streams JSON to the client. After a failed write it discards the rest.
type encoder struct {
	w      io.Writer
	buf    []byte
	floats promjson.FloatEncoder
	broken bool
}

func (x *exchange) encoder(status int) *encoder {
	x.w.Header().Set("Content-Type", jsonType)
	x.w.WriteHeader(status)
	return &encoder{w: x.w}
}

func (e *encoder) raw(text string) *encoder {
	e.buf = append(e.buf, text...)
	return e
}

// encoded writes text that is already JSON.
func (e *encoder) encoded(text []byte) {
	if len(text) < chunkBytes {
		e.buf = append(e.buf, text...)
		return
	}
	e.flush()
	for chunk := range slices.Chunk(text, 4*chunkBytes) {
		e.send(chunk)
	}
}

// array writes a JSON array, and calls write for each item.
func array[T any](e *encoder, items []T, write func(T)) {
	e.raw("[")
	for i := range items {
		if i > 0 {
			e.buf = append(e.buf, ',')
		}
		write(items[i])
		if len(e.buf) >= chunkBytes {
			e.flush()
		}
	}
	e.raw("]")
}

// with returns a function that writes an item to e with one of promjson's Append functions.
func with[T any](e *encoder, appendItem func([]byte, T) []byte) func(T) {
	return func(item T) { e.buf = appendItem(e.buf, item) }
}

func (e *encoder) flush() {
	e.send(e.buf)
	e.buf = e.buf[:0]
}

func (e *encoder) send(data []byte) {
	if !e.broken {
		_, err := e.w.Write(data)
		e.broken = err != nil
	}
}

// value writes the result of a query as Prometheus does.
func (e *encoder) value(value parser.Value) {
	switch v := value.(type) {
	case promql.Matrix:
		array(e, v, e.series)
	case promql.Vector:
		array(e, v, with(e, appendVectorSample))
	case json.Marshaler:
		text, _ := v.MarshalJSON() // a scalar or a string, which always encode
		e.encoded(text)
	}
}

func (e *encoder) series(s promql.Series) {
	e.buf = promjson.AppendLabels(append(e.buf, `{"metric":`...), s.Metric)
	if len(s.Floats) > 0 {
		before := `,"values":[`
		for points := range slices.Chunk(s.Floats, pointsPerChunk) {
			e.buf, before = e.floats.Append(append(e.buf, before...), points), ","
			if len(e.buf) >= chunkBytes {
				e.flush()
			}
		}
		e.raw("]")
	}
	if len(s.Histograms) > 0 {
		array(e.raw(`,"histograms":`), s.Histograms, with(e, promjson.AppendHistogram))
	}
	e.raw("}")
}

func appendVectorSample(b []byte, s promql.Sample) []byte {
	b = promjson.AppendLabels(append(b, `{"metric":`...), s.Metric)
	if s.H != nil {
		b = promjson.AppendHistogram(append(b, `,"histogram":`...), promql.HPoint{T: s.T, H: s.H})
	} else {
		b = promjson.AppendFloat(append(b, `,"value":`...), promql.FPoint{T: s.T, F: s.F})
	}
	return append(b, '}')
}
