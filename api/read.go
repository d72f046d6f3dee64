package api

import (
	"cmp"
	"math"
	"net/http"
	"strconv"

	"github.com/timesplice/timesplice/internal/app/render"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/router"
)

const (
	defaultPageRecords = 1000
	maxPageRecords     = 100_000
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
	reply := wire.Count{Count: n, Effort: r.effort(w, q.Partial, e)}
	if reply.Notices, err = r.notices(e, r.where(d, q, n > 0)); err != nil {
		return err
	}
	if reply.Missing != nil || reply.Explain != nil || len(reply.Notices) > 0 {
		return s.reply(w, reply)
	}
	// Reflection would take about as long as the count has.
	text := strconv.AppendInt(append(make([]byte, 0, 48), `{"count":`...), n, 10)
	text = strconv.AppendInt(append(text, `,"asked":`...), int64(reply.Asked), 10)
	s.replyAs(w, http.StatusOK, wire.JSON, append(text, "}\n"...))
	return nil
}

func (s *server) records(w http.ResponseWriter, r *request) error {
	f, err := r.form(w)
	if err != nil {
		return err
	}
	d, q, err := s.selection(r)
	if err != nil {
		return err
	}
	if f.mediaType == wire.JSON {
		return s.page(w, r, d, q, f.limit)
	}

	rows, err := d.Records(r.Context(), q)
	if err != nil {
		return err
	}
	defer rows.Close()
	notices := func(found bool) ([]string, error) { return r.notices(rows.Effort(), r.where(d, q, found)) }
	if f.mediaType == wire.JSONLines {
		return s.stream(w, r, rows, f.limit, jsonLines(render.AppendJSON), notices)
	}
	return s.stream(w, r, rows, f.limit, csv(render.NewCSV(rows.Fields(), f.raw)), notices)
}

// page answers with up to limit records and the cursor of the rest.
func (s *server) page(w http.ResponseWriter, r *request, d *router.Dataset, q router.Query, limit int) error {
	if err := r.awaitTurn(limit); err != nil {
		return err
	}
	page, err := d.Page(r.Context(), q, limit)
	if err != nil {
		return err
	}
	out := r.newDraft("records")
	out.list(len(page.Records), func(i int) { out.buf = render.AppendJSON(out.buf, &page.Records[i]) })
	effort := r.effort(w, q.Partial, page.Effort)
	if effort.Notices, err = r.notices(page.Effort, r.where(d, q, len(page.Records) > 0)); err != nil {
		return err
	}
	return s.replyPage(w, out, page.Next, effort)
}

// form is how a client wants its records: as a page of JSON, or as a stream.
type form struct {
	mediaType string
	limit     int
	raw       bool
}

// form reads Accept, limit and raw.
func (r *request) form(w http.ResponseWriter) (f form, err error) {
	w.Header().Add("Vary", "Accept")
	f.mediaType = r.accepted()
	usual, most := defaultPageRecords, maxPageRecords
	if f.mediaType != wire.JSON {
		usual, most = math.MaxInt, math.MaxInt
		if partial, _ := r.flag("partial"); partial { // query refuses a bad value
			return f, invalid("a stream can't be partial, as it has no place to say what is missing: ask for pages")
		}
		if explain, _ := r.flag("explain"); explain {
			return f, invalid("a stream has no place for explain: ask for a page, or for the count")
		}
	}
	if f.limit, err = r.number("limit", most); err != nil {
		return f, err
	}
	f.limit = cmp.Or(f.limit, usual)
	f.raw, err = r.flag("raw")
	return f, err
}
