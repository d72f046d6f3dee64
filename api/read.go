package api

import (
	"errors"
	"net/http"
	"strconv"

	"github.com/timesplice/timesplice/api/internal/respond"
	"github.com/timesplice/timesplice/internal/app/querycheck"
	"github.com/timesplice/timesplice/internal/app/render"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router"
)

func (s *server) count(w http.ResponseWriter, r *request) error {
	d, q, err := s.selection(r)
	if err != nil {
		return err
	}
	n, stats, err := d.Count(r.Context(), q)
	if err != nil {
		return err
	}
	reply := wire.Count{Count: n}
	if reply.QueryStats, err = r.report(w, q.Partial, stats, r.where(d, q, n > 0)); err != nil {
		return err
	}
	return respond.OK(w, reply)
}

func (s *server) records(w http.ResponseWriter, r *request) error {
	out := r.output(w)
	d, q, err := s.selection(r)
	if err != nil {
		return err
	}
	if out.mediaType == wire.JSON {
		return page(w, r, d, q, out.limit)
	}

	rows, err := d.Records(r.Context(), q)
	if err != nil {
		return err
	}
	defer rows.Close()
	notices := func(found bool) ([]string, error) { return r.notices(rows.Effort(), r.where(d, q, found)) }
	if out.mediaType == wire.JSONLines {
		return s.stream(w, r, rows, out.limit, jsonLines(render.AppendJSON), notices)
	}
	return s.stream(w, r, rows, out.limit, csv(render.NewCSV(rows.Fields(), out.raw)), notices)
}

// page answers with up to limit records and the cursor of the rest.
func page(w http.ResponseWriter, r *request, d *router.Dataset, q router.Query, limit int) error {
	if err := r.state.account.AwaitSlot(r.Context(), limit); err != nil {
		return err
	}
	page, err := d.Page(r.Context(), q, limit)
	if err != nil {
		return err
	}
	reply := respond.NewBuilder("records", &r.state.account)
	reply.List(len(page.Records), func(i int) { reply.Buf = render.AppendJSON(reply.Buf, &page.Records[i]) })
	report, err := r.report(w, q.Partial, page.Effort, r.where(d, q, len(page.Records) > 0))
	if err != nil {
		return err
	}
	return reply.Send(w, wire.NewPageEnd(page.Next, report))
}

func (s *server) histogram(w http.ResponseWriter, r *request) error {
	step := r.step()
	d, q, err := s.selection(r)
	if err != nil {
		return err
	}
	bars, stats, err := d.Histogram(r.Context(), q, step)
	if err != nil {
		return err
	}
	reply, found := respond.NewBuilder("buckets", &r.state.account), false
	reply.List(len(bars), func(i int) {
		found = found || bars[i].Count > 0
		buf := bars[i].Start.AppendJSON(append(reply.Buf, `{"start":`...))
		buf = bars[i].End.AppendJSON(append(buf, `,"end":`...))
		reply.Buf = append(strconv.AppendInt(append(buf, `,"count":`...), bars[i].Count, 10), '}')
	})
	report, err := r.report(w, q.Partial, stats, r.where(d, q, found))
	if err != nil {
		return err
	}
	return reply.Send(w, report)
}

// step reads step and tz.
func (r *request) step() router.Step {
	if r.params.Get("step") == "" {
		r.reject("step is missing: give a length such as 90s, 1h, 1d, 1w, 1mo or 1y")
	}
	zone, err := wire.ParseZone(r.params.Get("tz"))
	r.check(err)
	step, err := router.ParseStep(r.params.Get("step"), zone)
	r.check(err)
	return step
}

func (s *server) batch(w http.ResponseWriter, r *request) error {
	d, q, err := s.selection(r)
	if err != nil {
		return err
	}
	asked, err := s.readBatch(w, r)
	if err != nil {
		return err
	}
	b := router.Batch{
		Ranges:  asked.Ranges,
		Where:   append(asked.Where, q.Where...),
		Partial: asked.Partial || q.Partial,
		IDsOnly: asked.Result == wire.ResultIDs,
	}

	answer := r.countEach
	if asked.Result != wire.ResultCount {
		answer = r.recordsEach
	}
	reply := respond.NewBuilder("results", &r.state.account)
	found, stats, err := answer(d, b, reply)
	if err != nil {
		return err
	}
	report, err := r.report(w, b.Partial, stats, r.where(d, router.Query{Where: b.Where}, found))
	if err != nil {
		return err
	}
	return reply.Send(w, report)
}

// readBatch reads the body as JSON, whatever its Content-Type, since a batch has no other format.
func (s *server) readBatch(w http.ResponseWriter, r *request) (b wire.Batch, err error) {
	body := s.body(r)
	if err := body.Open(w, r.Request); err != nil {
		return b, err
	}
	b, err = wire.ReadBatch(body, router.MaxBatchRanges, r.state.began)
	if errors.Is(err, wire.ErrManyRanges) {
		return b, classed.Errorf(router.ErrTooLarge, "a batch has at most %d ranges: send it in parts", router.MaxBatchRanges)
	}
	return b, body.Explain(err)
}

func (r *request) countEach(d *router.Dataset, b router.Batch, reply *respond.Builder) (found bool, _ router.Effort, _ error) {
	counts, stats, err := d.CountEach(r.Context(), b)
	reply.List(len(counts), func(i int) {
		found = found || counts[i] > 0
		reply.Buf = strconv.AppendInt(reply.Buf, counts[i], 10)
	})
	return found, stats, err
}

func (r *request) recordsEach(d *router.Dataset, b router.Batch, reply *respond.Builder) (found bool, _ router.Effort, _ error) {
	if err := r.state.account.AwaitSlot(r.Context(), router.MaxBatchRecords); err != nil {
		return false, router.Effort{}, err
	}
	lists, stats, err := d.RecordsEach(r.Context(), b)
	appendRecord := render.AppendJSON
	if b.IDsOnly {
		appendRecord = render.AppendID
	}
	reply.List(len(lists), func(i int) {
		found = found || len(lists[i]) > 0
		reply.List(len(lists[i]), func(j int) { reply.Buf = appendRecord(reply.Buf, &lists[i][j]) })
	})
	return found, stats, err
}

// where returns the conditions of q, a query on the dataset that the path names.
func (r *request) where(d *router.Dataset, q router.Query, found bool) querycheck.Conditions {
	return querycheck.Conditions{Parameter: "where", Name: r.state.pathValue("dataset"), Dataset: d, Filter: q.Where, Within: q.Range, Found: found}
}

// notices returns what the reply to a read must point out: the bounds and conditions that
// look like mistakes, and the router's own notices. It fails if a condition is surely a
// mistake. The first of filters is on the dataset that the bounds apply to.
func (r *request) notices(stats router.Effort, filters ...querycheck.Conditions) ([]string, error) {
	notices := querycheck.Bounds(r.Context(), filters[0].Dataset, r.params)
	for i := range filters {
		more, err := filters[i].Check(r.Context())
		if err != nil {
			return nil, err
		}
		notices = append(notices, more...)
	}
	return append(notices, stats.Notices...), nil
}

// report returns the members that end the JSON reply to a read. Whether the cache has
// answered goes in a header, so that the body is the same either way.
func (r *request) report(w http.ResponseWriter, partial bool, stats router.Effort, filters ...querycheck.Conditions) (report wire.QueryStats, err error) {
	w.Header().Set(wire.CacheHeader, wire.CacheVerdict(stats.Cached))
	report.Asked = stats.Asked
	if partial {
		report.Missing = wire.List(stats.Missing)
	}
	if t := r.state.trace; t.Explaining() {
		report.Explain = t.Report()
	}
	report.Notices, err = r.notices(stats, filters...)
	return report, err
}
