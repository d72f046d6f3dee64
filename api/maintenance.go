package api

import (
	"cmp"
	"net/http"
	"slices"

	"github.com/timesplice/timesplice/api/internal/respond"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/planner"
	"github.com/timesplice/timesplice/internal/app/querycheck"
	"github.com/timesplice/timesplice/internal/app/render"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/router"
)

// The routes in this file plan and maintain the shards of a dataset. They change no record.

func (s *server) seal(r *request, d *router.Dataset, _ router.Query) error {
	outcome, err := d.Seal(r.Context())
	return r.reply(withoutNulls(outcome), err)
}

func withoutNulls(o router.Outcome) router.Outcome {
	o.Shards, o.Notices = wire.List(o.Shards), wire.List(o.Notices)
	return o
}

func (s *server) verify(r *request, d *router.Dataset, _ router.Query) error {
	return r.reply(d.Verify(r.Context()))
}

func (s *server) backup(r *request, d *router.Dataset, _ router.Query) error {
	dir, err := d.Backup(r.Context())
	return r.reply(map[string]string{"path": dir}, err)
}

func (s *server) archive(r *request) error {
	opts := router.ArchiveOptions{TakeOver: r.flag("take_over")}
	d, err := s.dataset(r)
	if err != nil {
		return err
	}
	return r.reply(d.Archive(r.Context(), opts))
}

func (s *server) purge(r *request) error {
	byID, id := r.params.Has("id"), r.params.Get("id")
	switch {
	case byID && len(r.params) > 1:
		return invalid("give a range or id, not both")
	case byID && id == "":
		return invalid("id is empty: leave it out to purge everything")
	}
	d, q, err := s.selection(r)
	if err != nil {
		return err
	}
	var purged int
	if byID {
		purged, err = d.PurgeID(id)
	} else {
		purged, err = d.PurgeRange(q.Range)
	}
	return r.reply(map[string]int{"purged": purged}, err)
}

func (s *server) plan(r *request) error {
	format := render.PlanFormat{
		Name: cmp.Or(r.params.Get("format"), "json"),
		SQL:  render.SQLNames{Schema: r.params.Get("schema"), Table: r.params.Get("table"), Column: r.params.Get("column")},
	}
	r.check(format.Check())
	q := format.Complete(wire.PlanQuery{Goal: r.goal(), ByStart: r.flag("by_start"), Load: r.flag("load")})
	r.check(q.Parse(r.params, r.state.began))
	if counted := q.Goal.Shards > 0 || q.Goal.MaxRecords > 0; counted == (q.Goal.MaxBytes > 0) {
		r.reject("give shards or max_records or max_bytes, and only one of them")
	}
	d, err := s.dataset(r)
	if err != nil {
		return err
	}
	if err := q.DefaultTo(d.Alignment(), r.state.began); err != nil {
		return invalid("%w", err)
	}
	var plan *wire.Plan
	err = d.WithExtents(r.Context(), q.Options(), func(extents router.Extents) (err error) {
		plan, err = planner.Plan(extents, q)
		return err
	})
	if err != nil {
		return err
	}
	const bucketBytes = 512 // with its share of the rendered text
	if err := r.state.account.Hold(int64(len(plan.Buckets)) * bucketBytes); err != nil {
		return err
	}
	plan.Notices = append(plan.Notices, slices.Concat(planner.Untimely(plan, q, r.state.began), querycheck.Bounds(r.Context(), d, r.params))...)
	if format.MediaType() == wire.JSON {
		return r.reply(plan, nil)
	}
	text, err := format.Render(plan, r.state.pathValue("dataset"), true)
	if err != nil {
		return err
	}
	wire.SetNotices(r.w.Header(), plan.Notices)
	r.w.Header().Set("Content-Security-Policy", "default-src 'none'") // a browser opens SVG as a page
	respond.Bytes(r.w, http.StatusOK, format.MediaType(), text)
	return nil
}

func (s *server) rebalance(r *request) error {
	return s.rebalanceWith(r, router.RebalanceOptions{DryRun: r.flag("dry_run"), Expect: r.params.Get("expect")})
}

// tryRebalance is the dry run for a role that may only read.
func (s *server) tryRebalance(r *request) error {
	return s.rebalanceWith(r, router.RebalanceOptions{DryRun: true})
}

func (s *server) rebalanceWith(r *request, opts router.RebalanceOptions) error {
	q := wire.PlanQuery{Goal: r.goal()}
	r.check(q.Parse(r.params, r.state.began))
	opts.Goal = q.Goal
	if opts.Goal.Range = (span.Range{}); r.params.Get("tz") == "" {
		opts.Goal.Align.Zone = nil // the dataset's
	}
	d, err := s.dataset(r)
	if err != nil {
		return err
	}
	if err := checkMaxRecords(d, opts.Goal.MaxRecords); err != nil {
		return err
	}
	result, err := d.Rebalance(r.Context(), opts)
	result.Outcome, result.Before, result.After = withoutNulls(result.Outcome), wire.List(result.Before), wire.List(result.After)
	return r.reply(result, err)
}

// checkMaxRecords refuses a max_records that would cut the dataset into too many shards.
func checkMaxRecords(d *router.Dataset, limit int) error {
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
