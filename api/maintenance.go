package api

import (
	"net/http"

	"github.com/timesplice/timesplice/api/internal/respond"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/router"
)

// The routes in this file maintain a dataset. They change the answer to no query.

func seal(r *request, d *router.Dataset) (any, error) {
	outcome, err := d.Seal(r.Context())
	return withoutNulls(outcome), err
}

func withoutNulls(o router.Outcome) router.Outcome {
	o.Shards, o.Notices = wire.List(o.Shards), wire.List(o.Notices)
	return o
}

func verify(r *request, d *router.Dataset) (any, error) { return d.Verify(r.Context()) }

func backup(r *request, d *router.Dataset) (any, error) {
	dir, err := d.Backup(r.Context())
	return map[string]string{"path": dir}, err
}

func (s *server) purge(w http.ResponseWriter, r *request) error {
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
	if err != nil {
		return err
	}
	return respond.OK(w, map[string]int{"purged": purged})
}

func (s *server) rebalance(w http.ResponseWriter, r *request) (err error) {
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
	if err := checkMaxRecords(d, opts.Goal.MaxRecords); err != nil {
		return err
	}
	result, err := d.Rebalance(r.Context(), opts)
	if err != nil {
		return err
	}
	result.Outcome, result.Before, result.After = withoutNulls(result.Outcome), wire.List(result.Before), wire.List(result.After)
	return respond.OK(w, result)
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
