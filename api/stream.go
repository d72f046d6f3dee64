package api

import (
	"net/http"

	"github.com/timesplice/timesplice/internal/render"
	"github.com/timesplice/timesplice/internal/wire"
	"github.com/timesplice/timesplice/shardstore"
)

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
// for the first time, a failure is still an ordinary error.
func (s *server) stream(w http.ResponseWriter, r *request, rows shardstore.Iterator, limit int, enc encoding) error {
	w.Header().Set("Content-Type", enc.contentType)
	if r.Method == http.MethodHead {
		return nil
	}
	buf, begun := append(newChunk(), enc.header...), false
	var err error
	for ; limit > 0 && err == nil; limit-- {
		rec := rows.Next()
		if rec == nil {
			err = rows.Err()
			break
		}
		if buf, err = enc.appendRecord(buf, rec); err == nil && len(buf) >= chunkBytes {
			sendOrAbort(w, buf)
			if w.Header().Get("Content-Encoding") != "" { // or else the compressor would sit on it
				_ = http.NewResponseController(w).Flush() // the next write fails too
			}
			buf, begun = buf[:0], true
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
