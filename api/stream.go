package api

import (
	"net/http"

	"github.com/timesplice/timesplice/internal/app/render"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/shardstore"
)

// streamBytes is about what a stream holds, with its buffer.
const streamBytes = 2 * chunkBytes

// encoding is a form in which records are streamed.
type encoding struct {
	contentType  string
	header       []byte
	appendRecord func([]byte, *shardstore.Record) ([]byte, error)
}

func jsonLines(appendJSON func([]byte, *shardstore.Record) []byte) encoding {
	return encoding{wire.JSONLines, nil, func(dst []byte, r *shardstore.Record) ([]byte, error) {
		return append(appendJSON(dst, r), '\n'), nil
	}}
}

func csv(c *render.CSV) encoding {
	return encoding{wire.CSV + "; charset=utf-8", c.AppendHeader(nil), c.AppendRecord}
}

// stream sends up to limit records through one buffer. Until that has filled
// for the first time, a failure is still an ordinary error. The notices go in a header,
// and are asked for once it is known whether there is a record.
func (s *server) stream(w http.ResponseWriter, r *request, rows shardstore.Iterator, limit int, enc encoding, notices func(found bool) ([]string, error)) error {
	rec := rows.Next()
	if rec == nil && rows.Err() != nil {
		return rows.Err()
	}
	told, err := notices(rec != nil)
	if err != nil {
		return err
	}
	if err := visitOf(r.Request).Hold(streamBytes); err != nil {
		return err
	}
	wire.SetNotices(w.Header(), told)
	w.Header().Set("Content-Type", enc.contentType)
	if r.Method == http.MethodHead {
		return nil
	}
	buf, begun := append(newChunk(), enc.header...), false
	for rec != nil {
		if buf, err = enc.appendRecord(buf, rec); err != nil {
			break
		}
		if len(buf) >= chunkBytes {
			sendOrAbort(w, buf)
			if w.Header().Get("Content-Encoding") != "" { // or else the compressor would sit on it
				_ = http.NewResponseController(w).Flush() // the next write fails too
			}
			buf, begun = buf[:0], true
		}
		if limit--; limit == 0 {
			break
		}
		if rec = rows.Next(); rec == nil {
			err = rows.Err()
		}
	}
	switch {
	case err == nil:
		sendOrAbort(w, buf)
	case begun:
		if r.Context().Err() == nil {
			s.log(r.Request).Error("stream aborted", "url", r.URL.RequestURI(), "error", err)
		}
		panic(http.ErrAbortHandler)
	}
	return err
}

func sendOrAbort(w http.ResponseWriter, data []byte) {
	if _, err := w.Write(data); err != nil {
		panic(http.ErrAbortHandler)
	}
}
