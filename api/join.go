package api

import (
	"context"
	"math"
	"net/http"
	"slices"

	"github.com/timesplice/timesplice/internal/app/render"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

func (s *server) join(w http.ResponseWriter, r *request) error {
	f, err := r.form(w)
	if err != nil {
		return err
	}
	j, err := s.newJoin(r)
	if err != nil {
		return err
	}
	if err := r.awaitTurn(max(f.limit, j.query.Top)); err != nil {
		return err
	}
	if f.mediaType != wire.JSON {
		return s.streamJoin(w, r, j, f)
	}
	if err := j.nextPage(f.limit); err != nil {
		return err
	}
	out, records := r.newDraft("records"), j.page.Records
	out.list(len(records), func(i int) {
		out.buf = render.AppendCountedJSON(out.buf, &records[i].Record, records[i].Count)
	})
	effort := r.effort(w, j.query.Partial, j.page.Effort)
	if effort.Notices, err = j.notices(r, len(records) > 0); err != nil {
		return err
	}
	return s.replyPage(w, out, j.page.Next, effort)
}

func (s *server) newJoin(r *request) (j *join, err error) {
	j = &join{ctx: r.Context(), visit: visitOf(r.Request)}
	if r.params.Get("with") == "" {
		return nil, invalid("with is missing: name the dataset whose records are to be counted")
	}
	if j.query.Top, err = r.number("top", router.MaxBatchRanges); err != nil {
		return nil, err
	}
	if j.query.Top > 0 && (r.params.Get("limit") != "" || r.params.Get("cursor") != "") {
		return nil, invalid("top is one page, so it can't be combined with limit or cursor")
	}
	if j.query.OtherWhere, err = wire.ParseFilter(r.params["other_where"]); err != nil {
		return nil, invalid("other_%v", err)
	}
	if j.dataset, j.query.Query, err = s.selection(r); err != nil {
		return nil, err
	}
	j.other, err = s.router.Dataset(r.Context(), r.params.Get("with"))
	return j, err
}

func (s *server) streamJoin(w http.ResponseWriter, r *request, j *join, f form) error {
	j.wanted = f.limit
	notices := func(found bool) ([]string, error) { return j.notices(r, found) }
	if f.mediaType == wire.JSONLines {
		return s.stream(w, r, j, math.MaxInt, jsonLines(func(dst []byte, rec *shardstore.Record) []byte {
			return render.AppendCountedJSON(dst, rec, j.count)
		}), notices)
	}
	rows, err := j.dataset.Records(r.Context(), router.Query{}) // of no time, so that no shard is read
	if err != nil {
		return err
	}
	c := render.NewCountedCSV(rows.Fields(), f.raw, &j.count)
	rows.Close()
	return s.stream(w, r, j, math.MaxInt, csv(c), notices)
}

// join goes through the pages of a join. As an iterator, it yields their records.
type join struct {
	ctx            context.Context
	dataset, other *router.Dataset
	query          router.JoinQuery
	visit          *visit
	held           int64 // the bytes that the page has taken

	page   router.Joined // Next takes its records from the front
	met    bool          // whether a record has had a count above 0
	wanted int           // how many records to read beyond those
	count  int64         // of the record that Next returned
	err    error
}

// nextPage reads the next page.
func (j *join) nextPage(limit int) (err error) {
	j.visit.reuse(j.held)
	before := j.visit.held()
	j.query.Limit, j.page = limit, router.Joined{}
	j.page, err = j.dataset.Join(j.ctx, j.other, j.query)
	j.query.Cursor, j.held = j.page.Next, j.visit.held()-before
	j.met = j.met || slices.ContainsFunc(j.page.Records, func(c router.Counted) bool { return c.Count > 0 })
	return err
}

// notices returns those of both datasets, once a page has been read.
func (j *join) notices(r *request, found bool) ([]string, error) {
	return r.notices(j.page.Effort, r.where(j.dataset, j.query.Query, found),
		conditions{parameter: "other_where", name: r.params.Get("with"), dataset: j.other, filter: j.query.OtherWhere, found: j.met})
}

func (j *join) Next() *shardstore.Record {
	for len(j.page.Records) == 0 {
		if j.wanted == 0 {
			return nil
		}
		const roomPerRecord = 8 << 10 // so that several streams fit in a small limit
		j.err = j.nextPage(min(j.wanted, int(min(max(j.visit.Limit()/roomPerRecord, defaultPageRecords), maxPageRecords))))
		j.wanted -= len(j.page.Records)
		if j.page.Next == "" {
			j.wanted = 0
		}
	}
	counted := &j.page.Records[0]
	j.page.Records, j.count = j.page.Records[1:], counted.Count
	return &counted.Record
}

func (j *join) Err() error { return j.err }
func (j *join) Close()     {}
