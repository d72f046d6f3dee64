package api

import (
	"cmp"
	"math"
	"mime"
	"net/http"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/api/internal/respond"
	"github.com/timesplice/timesplice/internal/app/render"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/shardstore"
)

const defaultPageRecords, maxPageRecords = 1000, 100_000

// output is how a client wants its records: as a page of JSON, or as a stream.
type output struct {
	mediaType string
	limit     int
	raw       bool
}

// output reads Accept, limit and raw.
func (r *request) output() output {
	r.w.Header().Add("Vary", "Accept")
	mediaType, usual, most := r.accepted(), defaultPageRecords, maxPageRecords
	if mediaType != wire.JSON {
		usual, most = math.MaxInt, math.MaxInt
		if r.flag("partial") {
			r.reject("a stream can't be partial, as it has no place to say what is missing: ask for pages")
		}
		if r.flag("explain") {
			r.reject("a stream has no place for explain: ask for a page, or for the count")
		}
	}
	return output{mediaType, cmp.Or(r.number("limit", most), usual), r.flag("raw")}
}

// accepted returns the media type of records that the client prefers.
func (r *request) accepted() string {
	best, bestWeight := wire.JSON, 0.0
	for offer := range strings.SplitSeq(strings.Join(r.Header.Values("Accept"), ","), ",") {
		mediaType, params, err := mime.ParseMediaType(offer)
		if err != nil || mediaType != wire.JSON && mediaType != wire.JSONLines && mediaType != wire.CSV {
			continue
		}
		weight, err := strconv.ParseFloat(params["q"], 64)
		if err != nil {
			weight = 1
		}
		if weight > bestWeight {
			best, bestWeight = mediaType, weight
		}
	}
	return best
}

// encoding is the format of a stream.
type encoding struct {
	contentType  string
	header       []byte
	appendRecord func([]byte, *shardstore.Record) ([]byte, error)
}

// encoding returns the format of a stream of records with those fields. Unless count is nil,
// each record also gets the value that count has when the record is appended.
func (o output) encoding(fields func() []string, count *int64) encoding {
	if o.mediaType == wire.CSV {
		c := render.NewCSV(fields(), o.raw)
		c.Count = count
		return encoding{wire.CSV + "; charset=utf-8", c.AppendHeader(nil), c.AppendRecord}
	}
	return encoding{wire.JSONLines, nil, func(dst []byte, r *shardstore.Record) ([]byte, error) {
		if count != nil {
			return append(render.AppendCountedJSON(dst, r, *count), '\n'), nil
		}
		return append(render.AppendJSON(dst, r), '\n'), nil
	}}
}

// stream sends up to limit records through one buffer. Until the buffer is first sent,
// a failure is still an ordinary error. The notices go in a header; they depend on
// whether a record was found.
func (s *server) stream(r *request, rows shardstore.Iterator, limit int, enc encoding, getNotices func(found bool) ([]string, error)) error {
	rec := rows.Next()
	if rec == nil && rows.Err() != nil {
		return rows.Err()
	}
	notices, err := getNotices(rec != nil)
	if err != nil {
		return err
	}
	if err := r.state.account.Hold(2 * respond.ChunkBytes); err != nil { // the buffer, and about as much to read with
		return err
	}
	wire.SetNotices(r.w.Header(), notices)
	r.w.Header().Set("Content-Type", enc.contentType)
	if r.Method == http.MethodHead {
		return nil
	}
	buf, begun := append(respond.NewChunk(), enc.header...), false
	for rec != nil {
		if buf, err = enc.appendRecord(buf, rec); err != nil {
			break
		}
		if len(buf) >= respond.ChunkBytes {
			respond.WriteOrAbort(r.w, buf)
			if r.w.Header().Get("Content-Encoding") != "" { // or the compressor would hold the chunk back
				_ = http.NewResponseController(r.w).Flush() // a failure shows in the next write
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
		respond.WriteOrAbort(r.w, buf)
	case begun:
		s.abort(r, "url", r.URL.RequestURI(), "error", err)
	}
	return err
}
