package api

import (
	"context"
	"fmt"
	"iter"
	"net/http"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/render"
	"github.com/timesplice/timesplice/internal/format/ingest"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

func (s *server) write(w http.ResponseWriter, r *request) error {
	name := r.segment("dataset")
	if err := router.CheckName(name); err != nil {
		return invalid("%v", err)
	}
	visitOf(r.Request).weight = postWeight
	body, err := s.openBody(w, r, s.MaxPostBytes)
	if err != nil {
		return err
	}
	var records []shardstore.Record
	summary, err := ingest.Read(r.Context(), bodyName, body, body.options, func(rec *shardstore.Record, _ int) error {
		records = append(records, rec.Clone())
		return body.keep(r, rec)
	})
	if err = body.explain(err); err != nil {
		return err
	}
	body.stateGuess(summary.Columns)
	if len(records) == 0 && body.mediaType == formType && summary.Columns.Start != "start" {
		return invalid("the body holds no record (curl's -d drops line ends; --data-binary keeps them)")
	}
	if notice := sharedKeys(records); notice != "" {
		body.notices = append(body.notices, notice)
	}
	if err := s.router.Write(r.Context(), name, records); err != nil {
		return err
	}
	return s.reply(w, struct {
		Written int      `json:"written"`
		Notices []string `json:"notices,omitempty"`
	}{len(records), body.notices})
}

// sharedKeys returns a notice if records of one post replace each other.
func sharedKeys(records []shardstore.Record) string {
	var named []shardstore.Key // the others get fresh ids
	for i := range records {
		if records[i].ID != "" {
			named = append(named, records[i].Key())
		}
	}
	slices.SortFunc(named, shardstore.Key.Compare)
	for i := 1; i < len(named); i++ {
		if key := named[i]; key == named[i-1] {
			return fmt.Sprintf("of records with one start and id, such as %.200q at %s, only the last is kept: %s replaced",
				key.ID, key.Start, render.Amount(len(named)-len(slices.Compact(named)), "record"))
		}
	}
	return ""
}

func (s *server) importRecords(w http.ResponseWriter, r *request) error {
	name := r.segment("dataset")
	if err := router.CheckName(name); err != nil {
		return invalid("%v", err)
	}
	opts, err := r.importOptions()
	if err != nil {
		return err
	}
	body, err := s.openBody(w, r, s.MaxImportBytes)
	if err != nil {
		return err
	}
	memory, err := s.holdSortMemory(r)
	if err != nil {
		return err
	}
	opts.Memory = memory / 3 * 2
	batch := ingest.NewBatch(memory, s.TempDir)
	defer batch.Close()
	summary, err := batch.ReadFile(r.Context(), bodyName, body, body.options)
	if err == nil {
		body.stateGuess(summary.Columns)
		err = batch.Sort(r.Context())
	}
	if err = body.explain(err); err != nil {
		return err
	}
	var outcome router.Outcome
	err = batch.Feed(r.Context(), func(ctx context.Context, sorted iter.Seq[*shardstore.Record]) (err error) {
		outcome, err = s.router.Import(ctx, name, sorted, opts)
		return err
	})
	if err != nil {
		return err
	}
	if n := batch.Repeats(); n > 0 {
		body.notices = append(body.notices, render.Amount(n, "repeated row")+" stored once")
	}
	outcome.Notices = append(body.notices, outcome.Notices...)
	return s.replyOutcome(w, outcome)
}

// holdSortMemory returns the memory in which an import may sort, and charges for that and
// for its planning. It does so in advance, lest a long upload be refused near its end. An
// import that finds no room sorts in less: to wait would let one slow client hold up all others.
func (s *server) holdSortMemory(r *request) (int64, error) {
	const growth = 64 // a body that grows more than that is sorted on disk
	v, least, memory := visitOf(r.Request), min(s.SortMemory, 256<<10), min(s.SortMemory, s.MaxHeldBytes/8*3)
	if 0 < r.ContentLength && r.ContentLength < memory/growth {
		memory = r.ContentLength * growth
	}
	v.weight = 1 // the sorter's memory includes its garbage
	if memory = max(memory, least); v.reserve(memory/3*5) == fitsNow {
		return memory, nil
	}
	memory = max(memory/16, least)
	return memory, v.Hold(memory / 3 * 5)
}

func (r *request) importOptions() (opts router.ImportOptions, err error) {
	goal, err := r.goal()
	if err != nil {
		return opts, err
	}
	opts.Shards, opts.ShardRecords = goal.Shards, goal.MaxRecords
	opts.Force, err = r.flag("force")
	return opts, err
}

func (s *server) delete(w http.ResponseWriter, r *request) error {
	if !r.params.Has("start") {
		return invalid("start is missing: a record's key is its start and its id")
	}
	start, err := span.Parse(r.params.Get("start"), r.now)
	if err != nil {
		return invalid("start: %v", err)
	}
	d, err := s.dataset(r)
	if err != nil {
		return err
	}
	if err := d.Delete(r.Context(), shardstore.Key{Start: start, ID: r.segment("id")}); err != nil {
		return err
	}
	w.WriteHeader(http.StatusNoContent)
	return nil
}

func (s *server) replyOutcome(w http.ResponseWriter, o router.Outcome) error {
	o.Shards, o.Notices = list(o.Shards), list(o.Notices)
	return s.reply(w, o)
}
