package api

import (
	"cmp"
	"math"
	"mime"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/api/internal/respond"
	"github.com/timesplice/timesplice/internal/app/render"
	"github.com/timesplice/timesplice/internal/app/wire"
)

const defaultPageRecords, maxPageRecords = 1000, 100_000

// output is how a client wants its answer: as a page of JSON, or as a stream.
type output struct {
	mediaType string
	limit     int
	raw       bool
}

// output reads Accept, format, limit and raw.
func (r *request) output() output {
	mediaType, usual, most := r.mediaType(), defaultPageRecords, maxPageRecords
	if mediaType != wire.JSON {
		usual, most = math.MaxInt, math.MaxInt
		if r.flag("partial") {
			r.reject("a stream can't be partial, as it has no place to say what is missing: ask for pages of JSON")
		}
		if r.flag("explain") {
			r.reject("a stream has no place for explain: ask for a page, or for the count")
		}
	}
	return output{mediaType, cmp.Or(r.number("limit", most), usual), r.flag("raw")}
}

// mediaType returns the type that format names, or else the one that Accept prefers.
func (r *request) mediaType() string {
	if format := r.params.Get("format"); format != "" {
		if wire.MediaType(format) == "" {
			r.reject("format is json, csv, jsonl or parquet, not %.40q", format)
		}
		return wire.MediaType(format)
	}
	r.w.Header().Add("Vary", "Accept")
	best, bestWeight := wire.JSON, 0.0
	for offer := range strings.SplitSeq(strings.Join(r.Header.Values("Accept"), ","), ",") {
		mediaType, params, err := mime.ParseMediaType(offer)
		if err != nil || !slices.Contains([]string{wire.JSON, wire.JSONLines, wire.CSV, wire.Parquet}, mediaType) {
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

// stream is a reply of any length, which is sent through one buffer. Until the buffer is first
// sent, a failure is still an ordinary error.
type stream[T any] struct {
	output
	render.Encoding[T]
	// next returns false at the end, and after a failure.
	next func() (T, bool, error)
	// notices returns those for the header. They may depend on whether an item was found.
	notices func(found bool) ([]string, error)
	// continued, if set, is called once the header is complete, if the reply is longer than the buffer.
	continued func()
}

// send sends up to the limit of items, and aborts the connection if it fails midway.
func (st stream[T]) send(s *server, r *request) error {
	if err := r.state.account.Hold(2 * respond.ChunkBytes); err != nil { // the buffer, and about as much to read with
		return err
	}
	buf, begun := append(respond.NewChunk(), st.Header...), false
	for n, more := 0, true; more; n++ {
		var err error
		if buf, more, err = st.appendNext(buf, n); err == nil && more && len(buf) < respond.ChunkBytes {
			continue
		}
		if err != nil && begun {
			s.abort(r, append(r.state.queryForLog(), "url", r.URL.RequestURI(), "error", err)...)
		} else if err != nil {
			return err
		}
		if !begun {
			if err := st.setHeaders(r, more || n > 0); err != nil || r.Method == http.MethodHead {
				return err
			}
			if more && st.continued != nil {
				st.continued()
			}
		}
		respond.WriteOrAbort(r.w, buf)
		if more && r.w.Header().Get("Content-Encoding") != "" { // or the compressor would hold the chunk back
			_ = http.NewResponseController(r.w).Flush() // a failure shows in the next write
		}
		buf, begun = buf[:0], true
	}
	return nil
}

// appendNext appends the item that follows n others, or else the end of the stream.
func (st *stream[T]) appendNext(buf []byte, n int) (_ []byte, more bool, err error) {
	var item T
	if n < st.limit {
		item, more, err = st.next()
	}
	if more {
		buf, err = st.Append(buf, item)
	} else if err == nil && st.End != nil {
		buf, err = st.End(buf)
	}
	return buf, more, err
}

func (st *stream[T]) setHeaders(r *request, found bool) error {
	notices, err := st.notices(found)
	if err != nil {
		return err
	}
	if st.Notices != nil {
		notices = slices.Concat(notices, st.Notices())
	}
	wire.SetNotices(r.w.Header(), notices)
	if r.w.Header().Set("Content-Type", st.mediaType); st.mediaType == wire.CSV {
		r.w.Header().Set("Content-Type", wire.CSV+"; charset=utf-8")
	}
	return nil
}
