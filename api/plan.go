package api

import (
	"cmp"
	"math"
	"net/http"

	"github.com/timesplice/timesplice/api/internal/respond"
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
	const bucketBytes = 512 // with its share of the rendered text
	if err := r.state.account.Hold(int64(min(len(report.Sizes), wire.MaxBuckets)) * bucketBytes); err != nil {
		return err
	}
	plan, err := q.Answer(report)
	if err != nil {
		return invalid("%v", err)
	}
	if format.MediaType() == wire.JSON {
		return respond.OK(w, plan)
	}
	text, err := format.Render(plan, r.state.pathValue("dataset"), true)
	if err != nil {
		return err
	}
	wire.SetNotices(w.Header(), plan.Notices)
	w.Header().Set("Content-Security-Policy", "default-src 'none'") // a browser opens SVG as a page
	respond.Bytes(w, http.StatusOK, format.MediaType(), text)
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
