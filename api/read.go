package api

import (
	"context"
	"errors"
	"math"
	"runtime"
	"slices"
	"strconv"

	"github.com/timesplice/timesplice/api/internal/ahead"
	"github.com/timesplice/timesplice/api/internal/respond"
	"github.com/timesplice/timesplice/internal/app/querycheck"
	"github.com/timesplice/timesplice/internal/app/render"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router"
)

func (s *server) count(r *request, d *router.Dataset, q router.Query) error {
	n, stats, err := d.Count(r.Context(), q)
	if err != nil {
		return err
	}
	reply := r.newReply("count")
	reply.Buf = strconv.AppendInt(reply.Buf, n, 10)
	return r.send(reply, q.Partial, stats, r.where(d, q, n > 0))
}

func (s *server) records(r *request) error {
	out := r.output()
	d, q, err := s.selection(r)
	if err != nil {
		return err
	}
	if out.mediaType == wire.JSON {
		return page(r, d, q, out.limit)
	}

	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	rows, err := d.Records(ctx, q)
	if err != nil {
		return err
	}
	source := ahead.New(rows, cancel)
	defer source.Close()
	enc, err := out.recordEncoding(r.Context(), rows, nil, func() (*router.Rows, error) { return d.Records(r.Context(), q) })
	if err != nil {
		return err
	}
	records := recordStream(out, enc, source, func(found bool) ([]string, error) {
		return r.notices(rows.Stats(), r.where(d, q, found))
	})
	if out.limit == math.MaxInt { // or shards would be read for records that nobody wants
		others := s.recordStreams.Add(1) - 1
		defer s.recordStreams.Add(-1)
		records.continued = func() {
			if int(others) >= min(runtime.GOMAXPROCS(0)/2, maxReadingAhead) {
				return
			}
			if ok, _ := r.state.account.TryHold(ahead.Bytes); ok {
				source.Start()
			}
		}
	}
	return records.send(s, r)
}

// maxReadingAhead bounds the memory that reading ahead takes from other requests. It also costs
// CPU time, so only a stream that can have two cores does it.
const maxReadingAhead = 4

// page answers with up to limit records and the cursor of the rest.
func page(r *request, d *router.Dataset, q router.Query, limit int) error {
	if err := r.state.account.AwaitSlot(r.Context(), limit); err != nil {
		return err
	}
	page, err := d.Page(r.Context(), q, limit)
	if err != nil {
		return err
	}
	reply := r.newReply("records")
	reply.List(len(page.Records), func(i int) { reply.Buf = render.AppendJSON(reply.Buf, &page.Records[i]) })
	reply.Cursor(page.Next)
	return r.send(reply, q.Partial, page.Effort, r.where(d, q, len(page.Records) > 0))
}

func (s *server) histogram(r *request) error {
	step, out := r.step(), r.output()
	d, q, err := s.selection(r)
	if err != nil {
		return err
	}
	bars, stats, err := d.Histogram(r.Context(), q, step)
	if err != nil {
		return err
	}
	where := r.where(d, q, slices.ContainsFunc(bars, func(b router.Bar) bool { return b.Count > 0 }))
	if out.mediaType != wire.JSON {
		r.w.Header().Set(wire.CacheHeader, wire.CacheVerdict(stats.Cached))
		return s.streamBars(r, out, bars, func(bool) ([]string, error) { return r.notices(stats, where) })
	}
	reply := r.newReply("buckets")
	reply.List(len(bars), func(i int) {
		buf := bars[i].Start.AppendJSON(append(reply.Buf, `{"start":`...))
		buf = bars[i].End.AppendJSON(append(buf, `,"end":`...))
		reply.Buf = append(strconv.AppendInt(append(buf, `,"count":`...), bars[i].Count, 10), '}')
	})
	return r.send(reply, q.Partial, stats, where)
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

func (s *server) batch(r *request) error {
	d, q, err := s.selection(r)
	if err != nil {
		return err
	}
	asked, err := s.readBatch(r)
	if err != nil {
		return err
	}
	if asked.Params != nil {
		r.addParams(asked.Params)
		if d, q, err = s.selection(r); err != nil {
			return err
		}
	}
	b := router.Batch{
		Ranges: asked.Ranges, By: q.By, Where: append(asked.Where, q.Where...), Filter: q.Filter,
		Select: q.Select, Descending: q.Descending, IDsOnly: asked.Result == wire.ResultIDs,
		Partial: asked.Partial || q.Partial,
	}
	if asked.Result == wire.ResultCount {
		return r.countEach(d, b)
	}
	return r.recordsEach(d, b)
}

// readBatch reads the body as JSON, whatever its Content-Type, since a batch has no other format.
func (s *server) readBatch(r *request) (b wire.Batch, err error) {
	body := s.body(r)
	if err := body.Open(r.w, r.Request); err != nil {
		return b, err
	}
	b, err = wire.ReadBatch(body, router.MaxBatchRanges, r.state.began)
	if errors.Is(err, wire.ErrManyRanges) {
		return b, classed.Errorf(router.ErrTooLarge, "a batch has at most %d ranges: send it in parts", router.MaxBatchRanges)
	}
	return b, body.Explain(err)
}

func (r *request) countEach(d *router.Dataset, b router.Batch) error {
	counts, stats, err := d.CountEach(r.Context(), b)
	if err != nil {
		return err
	}
	reply, found := r.newReply("results"), false
	reply.List(len(counts), func(i int) {
		found = found || counts[i] > 0
		reply.Buf = strconv.AppendInt(reply.Buf, counts[i], 10)
	})
	return r.send(reply, b.Partial, stats, r.where(d, router.Query{Where: b.Where}, found))
}

func (r *request) recordsEach(d *router.Dataset, b router.Batch) error {
	if err := r.state.account.AwaitSlot(r.Context(), router.MaxBatchRecords); err != nil {
		return err
	}
	lists, stats, err := d.RecordsEach(r.Context(), b)
	if err != nil {
		return err
	}
	appendRecord := render.AppendJSON
	if b.IDsOnly {
		appendRecord = render.AppendID
	}
	reply, found := r.newReply("results"), false
	reply.List(len(lists), func(i int) {
		found = found || len(lists[i]) > 0
		reply.List(len(lists[i]), func(j int) { reply.Buf = appendRecord(reply.Buf, &lists[i][j]) })
	})
	return r.send(reply, b.Partial, stats, r.where(d, router.Query{Where: b.Where}, found))
}

// where returns the conditions of q, a query on the dataset that the path names.
func (r *request) where(d *router.Dataset, q router.Query, found bool) querycheck.Conditions {
	return querycheck.Conditions{Parameter: "where", Name: r.state.pathValue("dataset"), Dataset: d, Filter: q.Where, Within: q.Range, Found: found}
}

// notices returns what the reply to a read must point out: the bounds and conditions that
// look like mistakes, and the router's own notices. It fails if a condition is surely a
// mistake. The first of filters is on the dataset that the bounds apply to.
func (r *request) notices(stats router.QueryStats, filters ...querycheck.Conditions) ([]string, error) {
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

// newReply begins the JSON reply to a read, whose answer is the member of that name.
func (r *request) newReply(member string) *respond.Builder {
	return respond.NewBuilder(member, &r.state.account)
}

// send adds the query stats and the notices to a reply, and sends it. Whether the cache has
// answered goes in a header, so that the body is the same either way.
func (r *request) send(reply *respond.Builder, partial bool, stats router.QueryStats, filters ...querycheck.Conditions) (err error) {
	r.w.Header().Set(wire.CacheHeader, wire.CacheVerdict(stats.Cached))
	report := wire.QueryStats{Asked: stats.Asked}
	if partial {
		report.Missing = wire.List(stats.Missing)
	}
	if t := r.state.trace; t.Explaining() {
		report.Explain = t.Report()
	}
	if report.Notices, err = r.notices(stats, filters...); err != nil {
		return err
	}
	return reply.Send(r.w, report)
}
