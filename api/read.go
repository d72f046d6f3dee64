package api

import (
	"encoding/json"
	"math"
	"net/http"

	"github.com/timesplice/timesplice/internal/render"
	"github.com/timesplice/timesplice/internal/wire"
	"github.com/timesplice/timesplice/router"
)

const (
	defaultPageRecords = 1000
	maxPageRecords     = 100_000
	// maxPageBytes ends a page of huge records early, since a page is held in memory.
	maxPageBytes = 256 << 20
)

func (s *server) count(w http.ResponseWriter, r *request) error {
	d, q, err := s.selection(r)
	if err != nil {
		return err
	}
	n, e, err := d.Count(r.Context(), q)
	if err != nil {
		return err
	}
	return s.reply(w, wire.Count{Count: n, Effort: effort(q, e)})
}

func (s *server) records(w http.ResponseWriter, r *request) error {
	w.Header().Set("Vary", "Accept")
	mediaType := r.accepted()
	limit, most := math.MaxInt, math.MaxInt
	if mediaType == wire.JSON {
		limit, most = defaultPageRecords, maxPageRecords
	}
	if asked, err := r.number("limit", most); err != nil {
		return err
	} else if asked > 0 {
		limit = asked
	}
	raw, err := r.flag("raw")
	if err != nil {
		return err
	}
	d, q, err := s.selection(r)
	if err != nil {
		return err
	}
	if q.Partial && mediaType != wire.JSON {
		return invalid("a stream can't be partial, as it has no place to say what is missing: ask for pages")
	}

	rows, err := d.Records(r.Context(), q)
	if err != nil {
		return err
	}
	defer rows.Close()
	switch mediaType {
	case wire.JSONLines:
		return s.stream(w, r, rows, limit, jsonLines())
	case wire.CSV:
		return s.stream(w, r, rows, limit, csv(rows.Fields(), raw))
	}
	return s.page(w, q, rows, limit)
}

// page answers with up to limit records and the cursor of the rest.
func (s *server) page(w http.ResponseWriter, q router.Query, rows *router.Rows, limit int) error {
	// A list of parts, where one buffer would be copied each time that it grew.
	var parts [][]byte
	buf := append(make([]byte, 0, 4096), `{"records":[`...)
	n, size := 0, 0
	for ; n < limit && size < maxPageBytes; n++ {
		rec := rows.Next()
		if rec == nil {
			break
		}
		if n > 0 {
			buf = append(buf, ',')
		}
		if buf = render.AppendJSON(buf, rec); len(buf) >= chunkBytes {
			parts, size, buf = append(parts, buf), size+len(buf), newChunk()
		}
	}

	var rest struct {
		Next *string `json:"next"`
		wire.Effort
	}
	if n == limit || size >= maxPageBytes {
		if cursor := rows.Cursor(); rows.Next() != nil {
			rest.Next = &cursor
		}
	}
	if err := rows.Err(); err != nil {
		return err
	}
	rest.Effort = effort(q, rows.Effort())
	members, err := json.Marshal(rest)
	if err != nil {
		return err
	}
	buf = append(append(buf, "],"...), members[1:]...)
	s.replyEncoded(w, http.StatusOK, append(parts, append(buf, '\n'))...)
	return nil
}

// newChunk leaves room for the record that takes it past chunkBytes.
func newChunk() []byte { return make([]byte, 0, chunkBytes+chunkBytes/8) }
