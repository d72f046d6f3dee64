package main

import (
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
)

// fullShard is the default limit on the records of a shard.
const fullShard = 1_000_000

// serveNew starts a server on a new directory, whose dataset has those settings.
func (j job) serveNew(ctx context.Context, yaml string) (w writer, dir string, err error) {
	if dir, err = os.MkdirTemp(j.Scratch, "written-"); err != nil {
		return w, "", err
	}
	dataset := filepath.Join(dir, datasetName)
	if err := errors.Join(os.Mkdir(dataset, 0o755), os.WriteFile(filepath.Join(dataset, "dataset.yaml"), []byte(yaml), 0o644)); err != nil {
		return w, "", err
	}
	s, err := j.Program.serve(ctx, dir)
	return s.writer(), dir, err
}

func (s *server) writer() writer {
	return writer{s, record.appendJSON, func(body []byte) error { return s.write(datasetPath, body) }}
}

// posted returns a data directory to which some records were posted and sealed, and then others posted.
func (j job) posted(ctx context.Context, sealed, unsealed []record) (string, error) {
	w, dir, err := j.serveNew(ctx, "compaction: false\n")
	if err != nil {
		return "", err
	}
	if _, err = w.writeAll(sealed); err == nil && len(sealed) > 0 {
		err = w.database.(*server).do(http.MethodPost, datasetPath+"/seal", "", nil, io.Discard)
	}
	if err == nil {
		_, err = w.writeAll(unsealed)
	}
	return dir, errors.Join(err, w.Close())
}

func longer(records ...record) []record {
	records = slices.Clone(records)
	for i := range records {
		records[i].end += hour
	}
	return records
}

// measureUnsealed counts the same records by turns: sealed, in the active shard, and
// with a tenth of them as late changes, of which half replace a sealed version.
func measureUnsealed(ctx context.Context, j job) (figures []figure, err error) {
	made := recipe{j.Shape, min(j.scaled(fullShard, 2*writeBatch), fullShard), j.Seed}
	m := newModel(made.records())
	var early, late []record
	for i, r := range m.records {
		switch i % 20 {
		case 1:
			late = append(late, r)
		case 11:
			early, late = append(early, longer(r)...), append(late, r)
		default:
			early = append(early, r)
		}
	}
	var counts, writes [][]step
	for _, parts := range [][2][]record{{m.records, nil}, {nil, m.records}, {early, late}} {
		dir, failed := j.posted(ctx, parts[0], parts[1])
		defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
		if failed != nil {
			return nil, failed
		}
		db, failed := j.system().open(ctx, dir)
		if failed != nil {
			return nil, failed
		}
		defer func() { err = errors.Join(err, db.Close()) }()
		var round []step
		for _, i := range made.ranges(50, year/1000) {
			round = append(round, step{func(ctx context.Context) (reply, error) { return db.count(ctx, i) }, m.count(i), i})
		}
		counts = append(counts, round)
		if s, ok := db.(*server); ok && parts[1] != nil {
			writes = append(writes, s.rewrites(late, len(round)))
		}
	}
	times, err := measure(ctx, j.Budget, counts...)
	if err != nil {
		return nil, err
	}
	add := func(name string, times []float64) {
		f := summarize(name, seconds, times...)
		f.Note = thousands(int64(made.Records)) + " records"
		figures = append(figures, f)
	}
	add("count-sealed", times[0])
	add("count-active", times[1])
	add("count-late", times[2])
	if writes != nil {
		if times, err = measure(ctx, j.Budget, writes[0], counts[1], writes[1], counts[2], writes[0], counts[0]); err != nil {
			return nil, err
		}
		add("count-active-written", times[1])
		add("count-late-written", times[3])
		add("count-sealed-written", times[5])
	}
	return figures, nil
}

// rewrites returns n steps that each lengthen 50 of the records, and restore them.
func (s *server) rewrites(records []record, n int) (steps []step) {
	for i := range n {
		some := records[i*(len(records)-50)/n:][:50]
		steps = append(steps, step{ask: func(context.Context) (reply, error) {
			_, err1 := s.writer().writeAll(longer(some...))
			_, err2 := s.writer().writeAll(some)
			return number(0), errors.Join(err1, err2)
		}})
	}
	return steps
}

func unsealedTargets() (all []target) {
	for _, c := range [][2]string{{"count-active", "in a full active shard"}, {"count-late", "with a tenth as late changes"}} {
		over := func(how, suffix, system string) target {
			return target{text: "A count " + c[1] + ", over sealed, " + how, name: c[0] + suffix, system: system, against: "count-sealed" + suffix, bound: atMost(5)}
		}
		all = append(all, over("HTTP", "", served), over("after a write, HTTP", "-written", served), over("in-process", "", embedded))
	}
	return all
}
