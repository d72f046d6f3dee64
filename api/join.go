package api

import (
	"slices"

	"github.com/timesplice/timesplice/internal/app/querycheck"
	"github.com/timesplice/timesplice/internal/app/render"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

func (s *server) join(r *request) error {
	out := r.output()
	j, err := s.newJoin(r)
	if err != nil {
		return err
	}
	if err := r.state.account.AwaitSlot(r.Context(), max(out.limit, j.query.Top)); err != nil {
		return err
	}
	if out.mediaType != wire.JSON {
		return s.streamJoin(r, j, out)
	}
	if err := j.nextPage(out.limit); err != nil {
		return err
	}
	reply, records := r.newReply("records"), j.page.Records
	reply.List(len(records), func(i int) {
		reply.Buf = render.AppendCountedJSON(reply.Buf, &records[i].Record, records[i].Count)
	})
	reply.Cursor(j.page.Next)
	return r.send(reply, j.query.Partial, j.page.Effort, j.filters(len(records) > 0)...)
}

func (s *server) newJoin(r *request) (j *join, err error) {
	j = &join{request: r}
	if r.params.Get("with") == "" {
		r.reject("with is missing: name the dataset whose records are to be counted")
	}
	j.query.Top = r.number("top", router.MaxBatchRanges)
	if j.query.Top > 0 && (r.params.Get("limit") != "" || r.params.Get("cursor") != "") {
		r.reject("top is one page, so it can't be combined with limit or cursor")
	}
	if j.query.OtherWhere, err = wire.ParseFilter(r.params["other_where"]); err != nil {
		r.reject("other_%v", err) // the error begins with "where"
	}
	j.query.OtherFilter = s.filter(r, "other_filter")
	if j.dataset, j.query.Query, err = s.selection(r); err != nil {
		return nil, err
	}
	j.other, err = s.router.Dataset(r.Context(), r.params.Get("with"))
	return j, err
}

func (s *server) streamJoin(r *request, j *join, out output) error {
	rows, err := j.dataset.Records(r.Context(), router.Query{Select: j.query.Select}) // for the fields alone: the range is empty
	if err != nil {
		return err
	}
	enc, err := out.recordEncoding(r.Context(), rows, &j.count, func() (*router.Rows, error) { return j.dataset.Records(r.Context(), j.query.Query) })
	if rows.Close(); err != nil {
		return err
	}
	j.remaining = out.limit
	return recordStream(out, enc, j, func(found bool) ([]string, error) {
		return r.notices(j.page.Effort, j.filters(found)...)
	}).send(s, r)
}

// join reads a join page by page. It is also an iterator over the records of the pages.
type join struct {
	request        *request
	dataset, other *router.Dataset
	query          router.JoinQuery

	page       router.Joined // Next takes records from its front
	pageBytes  int64         // what reading the page has charged to the request
	otherFound bool          // whether any record has had a count above 0
	remaining  int           // how many records Next may read beyond the page
	count      int64         // of the record that Next returned last
	err        error
}

func (j *join) nextPage(limit int) (err error) {
	account := &j.request.state.account
	account.Reuse(j.pageBytes)
	before := account.Held()
	j.query.Limit, j.page = limit, router.Joined{}
	j.page, err = j.dataset.Join(j.request.Context(), j.other, j.query)
	j.query.Cursor, j.pageBytes = j.page.Next, account.Held()-before
	j.otherFound = j.otherFound || slices.ContainsFunc(j.page.Records, func(c router.Counted) bool { return c.Count > 0 })
	return err
}

// filters returns the conditions on both datasets, once a page has been read.
func (j *join) filters(found bool) []querycheck.Conditions {
	return []querycheck.Conditions{
		j.request.where(j.dataset, j.query.Query, found),
		{Parameter: "other_where", Name: j.request.params.Get("with"), Dataset: j.other, Filter: j.query.OtherWhere, Found: j.otherFound},
	}
}

func (j *join) Next() *shardstore.Record {
	for len(j.page.Records) == 0 {
		if j.remaining == 0 {
			return nil
		}
		const budgetPerRecord = 8 << 10 // so that several streams fit in a small memory limit
		pageRecords := min(max(j.request.state.account.Limit()/budgetPerRecord, defaultPageRecords), maxPageRecords)
		j.err = j.nextPage(min(j.remaining, int(pageRecords)))
		j.remaining -= len(j.page.Records)
		if j.page.Next == "" {
			j.remaining = 0
		}
	}
	counted := &j.page.Records[0]
	j.page.Records, j.count = j.page.Records[1:], counted.Count
	return &counted.Record
}

func (j *join) Err() error { return j.err }
func (j *join) Close()     {}
