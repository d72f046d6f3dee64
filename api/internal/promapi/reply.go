package promapi

import (
	"encoding/json"
	"net/http"
	"slices"
)

const (
	jsonType = "application/json"
	// chunkBytes is how much of a reply is sent at a time.
	chunkBytes = 64 << 10
	// maxAnnotations limits both the warnings and the infos that the engine adds to a reply.
	maxAnnotations = 10
)

// reply answers with data, and fails only if that can't be encoded.
func (x *exchange) reply(data any) error {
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

	e := x.encoder(http.StatusOK)
	write(e.raw(`{"status":"success","data":`))
	if warnings = slices.Concat(x.warnings, warnings); len(warnings) > 0 {
		array(e.raw(`,"warnings":`), warnings, e.text)
	}
	if len(infos) > 0 {
		array(e.raw(`,"infos":`), infos, e.text)
	}
	e.raw("}").close()
}

// encoder streams JSON to the client. After a failed write it discards the rest.
type encoder struct {
	x      *exchange
	buf    []byte
	pooled *[]byte
	broken bool
}

func (x *exchange) encoder(status int) *encoder {
	x.w.Header().Set("Content-Type", jsonType)
	x.w.WriteHeader(status)
	pooled := x.buffers.Get().(*[]byte)
	return &encoder{x: x, buf: (*pooled)[:0], pooled: pooled}
}

func (e *encoder) raw(text string) *encoder {
	e.buf = append(e.buf, text...)
	return e
}

// encoded writes text that is already JSON.
func (e *encoder) encoded(text []byte) *encoder {
	if len(text) < chunkBytes {
		e.buf = append(e.buf, text...)
		return e
	}
	e.flush()
	for chunk := range slices.Chunk(text, 4*chunkBytes) {
		e.send(chunk)
	}
	return e
}

// array writes each item with write.
func array[T any](e *encoder, items []T, write func(T) *encoder) *encoder {
	e.buf = append(e.buf, '[')
	for i := range items {
		if i > 0 {
			e.buf = append(e.buf, ',')
		}
		write(items[i])
		if len(e.buf) >= chunkBytes {
			e.flush()
		}
	}
	return e.raw("]")
}

func (e *encoder) flush() {
	e.send(e.buf)
	e.buf = e.buf[:0]
}

func (e *encoder) send(data []byte) {
	if !e.broken {
		_, err := e.x.w.Write(data)
		e.broken = err != nil
	}
}

func (e *encoder) close() {
	e.flush()
	*e.pooled = e.buf
	e.x.buffers.Put(e.pooled)
}
