package api

import (
	"crypto/tls"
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
			s.sendOrAbort(w, r, buf)
			if w.Header().Get("Content-Encoding") != "" { // or else the compressor would sit on it
				_ = http.NewResponseController(w).Flush() // the next write fails too
			}
			buf, begun = buf[:0], true
		}
	}
	switch {
	case err == nil:
		s.sendOrAbort(w, r, buf)
	case begun:
		if r.Context().Err() == nil {
			s.log(r.Request).Error("stream aborted", "url", r.URL.RequestURI(), "error", err)
		}
		abort(w, r)
	}
	return err
}

func (s *server) sendOrAbort(w http.ResponseWriter, r *request, data []byte) {
	if _, err := w.Write(data); err != nil {
		abort(w, r)
	}
}

// abort ends a reply so that the client can't take it for whole.
func abort(w http.ResponseWriter, r *request) {
	// In HTTP/1.0, which some proxies speak, a plain close marks a good end. Only a reset doesn't.
	if !r.ProtoAtLeast(1, 1) {
		if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
			if secure, ok := conn.(*tls.Conn); ok {
				conn = secure.NetConn() // closing TLS would announce a good end too
			}
			if tcp, ok := conn.(interface{ SetLinger(int) error }); ok {
				_ = tcp.SetLinger(0)
			}
			_ = conn.Close()
		}
	}
	panic(http.ErrAbortHandler)
}
