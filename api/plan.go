package api

import (
	"cmp"
	"math"
	"net/http"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/render"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/splitplan"
)

func (s *server) plan(w http.ResponseWriter, r *request) error {
	format := render.PlanFormat{
		Name: cmp.Or(r.params.Get("format"), "json"),
		SQL:  render.SQLNames{Schema: r.params.Get("schema"), Table: r.params.Get("table"), Column: r.params.Get("column")},
	}
	if err := format.Check(); err != nil {
		return invalid("%v", err)
	}
	q, err := r.planQuery()
	if err != nil {
		return err
	}
	q = format.Complete(q)
	d, err := s.dataset(r)
	if err != nil {
		return err
	}
	report, err := d.Plan(r.Context(), router.PlanOptions{Goal: q.Goal, ByStart: q.ByStart})
	if err != nil {
		return err
	}
	const bucketBytes = 512 // with its text
	if err := visitOf(r.Request).Hold(int64(min(len(report.Sizes), wire.MaxBuckets)) * bucketBytes); err != nil {
		return err
	}
	plan, err := q.Answer(report)
	if err != nil {
		return invalid("%v", err)
	}
	if format.MediaType() == wire.JSON {
		return s.reply(w, plan)
	}
	text, err := format.Render(plan, r.segment("dataset"), true)
	if err != nil {
		return err
	}
	wire.SetNotices(w.Header(), plan.Notices)
	w.Header().Set("Content-Security-Policy", "default-src 'none'") // a browser opens SVG as a page
	s.replyAs(w, http.StatusOK, format.MediaType(), text)
	return nil
}

func (r *request) planQuery() (q wire.PlanQuery, err error) {
	if q.Goal, err = r.goal(); err != nil {
		return q, err
	}
	if q.Goal == (splitplan.Goal{}) {
		return q, invalid("give shards or max_records")
	}
	if q.ByStart, err = r.flag("by_start"); err != nil {
		return q, err
	}
	q.Load, err = r.flag("load")
	return q, err
}

// goal reads shards or max_records. It is zero if neither is given.
func (r *request) goal() (goal splitplan.Goal, err error) {
	if goal.Shards, err = r.number("shards", wire.MaxBuckets); err != nil {
		return goal, err
	}
	if goal.MaxRecords, err = r.number("max_records", math.MaxInt); err != nil {
		return goal, err
	}
	if goal.Shards > 0 && goal.MaxRecords > 0 {
		return goal, invalid("give shards or max_records, not both")
	}
	return goal, nil
}

func (s *server) rebalance(w http.ResponseWriter, r *request) (err error) {
	if err := r.checkBody(); err != nil {
		return err
	}
	var opts router.RebalanceOptions
	if opts.Goal, err = r.goal(); err != nil {
		return err
	}
	if opts.DryRun, err = r.flag("dry_run"); err != nil {
		return err
	}
	d, err := s.dataset(r)
	if err != nil {
		return err
	}
	if err := checkLimit(d, opts.Goal.MaxRecords); err != nil {
		return err
	}
	result, err := d.Rebalance(r.Context(), opts)
	if err != nil {
		return err
	}
	result.Shards, result.Notices = list(result.Shards), list(result.Notices)
	result.Before, result.After = list(result.Before), list(result.After)
	return s.reply(w, result)
}

// checkLimit refuses a limit that would bury the dataset in tiny shards.
func checkLimit(d *router.Dataset, limit int) error {
	if limit == 0 {
		return nil
	}
	listing, err := d.Shards(span.All())
	var records int64
	for _, shard := range listing.Shards {
		if shard.State == router.StateSealed {
			records += shard.Records
		}
	}
	if shards := records / int64(limit); shards > wire.MaxBuckets {
		return invalid("that limit takes about %d shards, and a plan has at most %d: raise it", shards, wire.MaxBuckets)
	}
	return err
}
