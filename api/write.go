package api

import (
	"context"
	"iter"
	"net/http"

	"github.com/timesplice/timesplice/api/internal/upload"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/render"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/format/ingest"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

func (s *server) write(r *request) error {
	r.state.account.Weight = 5 // beside the usual garbage, the records are copied as they are read and written
	name, body, err := s.openRecords(r)
	if err != nil {
		return err
	}
	records, err := body.ReadAll(r.Context())
	if err != nil {
		return err
	}
	err = s.router.Write(r.Context(), name, records)
	return r.reply(struct {
		Written int      `json:"written"`
		Notices []string `json:"notices,omitempty"`
	}{len(records), body.Notices}, err)
}

// openRecords returns the name of the dataset, which needn't exist yet, and the body for it.
func (s *server) openRecords(r *request) (name string, _ *upload.Records, _ error) {
	name = r.state.pathValue("dataset")
	if r.check(router.CheckName(name)); r.err != nil {
		return "", nil, r.err
	}
	body, err := s.body(r).OpenRecords(r.w, r.Request, s.TempDir, r.state.began)
	return name, body, err
}

func (s *server) importRecords(r *request) error {
	goal, force := r.goal(), r.flag("force")
	names, err := wire.Names(r.Header)
	if err != nil {
		return invalid("%v", err)
	}
	name, body, err := s.openRecords(r)
	if err != nil {
		return err
	}
	memory, err := s.holdSortMemory(r)
	if err != nil {
		return err
	}
	opts := router.ImportOptions{Shards: goal.Shards, ShardRecords: goal.MaxRecords, Force: force, Memory: memory / 3 * 2}
	batch := ingest.NewBatch(memory, s.TempDir)
	defer batch.Close()
	if err := body.Sort(r.Context(), batch); err != nil {
		return err
	}
	opts.Names = batch.Names
	opts.Names.Merge(names)
	var outcome router.Outcome
	err = batch.Feed(r.Context(), func(ctx context.Context, sorted iter.Seq[*shardstore.Record]) (err error) {
		outcome, err = s.router.Import(ctx, name, sorted, opts)
		return err
	})
	if n := batch.Repeats(); n > 0 {
		body.Notices = append(body.Notices, render.Amount(n, "repeated row")+" stored once")
	}
	outcome.Notices = append(body.Notices, outcome.Notices...)
	return r.reply(withoutNulls(outcome), err)
}

// holdSortMemory returns how much memory an import may sort in, and charges for that and for
// its planning. It charges in advance, so that a long upload isn't refused near its end. An
// import that finds no room sorts in less: if it waited, one slow client could hold up all others.
func (s *server) holdSortMemory(r *request) (int64, error) {
	const expansion = 64 // a body that decodes to more than this multiple of its size is sorted on disk
	account, least, memory := &r.state.account, min(s.SortMemory, 256<<10), min(s.SortMemory, s.MaxHeldBytes/8*3)
	if 0 < r.ContentLength && r.ContentLength < memory/expansion {
		memory = r.ContentLength * expansion
	}
	account.Weight = 1 // the sorter's memory includes its garbage
	memory = max(memory, least)
	if ok, _ := account.TryHold(memory / 3 * 5); ok {
		return memory, nil
	}
	memory = max(memory/16, least)
	return memory, account.Hold(memory / 3 * 5)
}

func (s *server) delete(r *request) error {
	if !r.params.Has("start") {
		return invalid("start is missing: a record's key is its start and its id")
	}
	start, err := span.Parse(r.params.Get("start"), r.state.began)
	if err != nil {
		return invalid("start: %v", err)
	}
	d, err := s.dataset(r)
	if err != nil {
		return err
	}
	if err := d.Delete(r.Context(), shardstore.Key{Start: start, ID: r.state.pathValue("id")}); err != nil {
		return err
	}
	r.w.WriteHeader(http.StatusNoContent)
	return nil
}
