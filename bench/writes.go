package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"time"
)

const (
	writeBatch  = 1000
	writeShards = 4 // the shards that the written records fill
)

// writer is an empty database that takes batches, each durable before the next is sent.
type writer struct {
	database
	encode func(record, []byte) []byte
	write  func(body []byte) error
}

func (j job) newWriter(ctx context.Context, dir string, shardRecords int) (writer, error) {
	if j.System == postgres {
		p, err := createPostgres(ctx, dir, pgEmpty)
		encode := func(r record, dst []byte) []byte {
			return fmt.Appendf(dst, "%d\t%g\t[%d,%d)\tz%d\n", r.id, r.amount(), r.start, r.end, r.zone)
		}
		return writer{p, encode, func(body []byte) error { return p.copyFrom(ctx, bytes.NewReader(body), "records FROM STDIN") }}, err
	}
	s, err := j.Program.serve(ctx, dir, "--shard-records", fmt.Sprint(shardRecords))
	return writer{s, record.appendJSON, func(body []byte) error { return s.write(datasetPath, body) }}, err
}

// writeAll returns the seconds that each batch took. Encoding isn't timed.
func (w writer) writeAll(records []record) (times []float64, err error) {
	var bodies [][]byte
	for batch := range slices.Chunk(records, writeBatch) {
		var body []byte
		for _, r := range batch {
			body = w.encode(r, body)
		}
		bodies = append(bodies, body)
	}
	for _, body := range bodies {
		took, err := timed(func() error { return w.write(body) })
		if err != nil {
			return nil, err
		}
		times = append(times, took)
	}
	return times, nil
}

// measureWrites sends records in order of start, as a live source would.
func measureWrites(ctx context.Context, j job) (_ []figure, err error) {
	made := recipe{j.Shape, j.scaled(400_000, writeShards*writeBatch), j.Seed}
	m, shardRecords := newModel(made.records()), made.Records/writeShards
	dir, err := os.MkdirTemp(j.Scratch, "writes-")
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	w, err := j.newWriter(ctx, dir, shardRecords)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, w.Close()) }()

	if j.System != postgres { // like its table, the dataset is made untimed
		if _, err := w.writeAll(m.records[:1]); err != nil {
			return nil, err
		}
	}
	times, err := w.writeAll(m.records)
	if err != nil {
		return nil, err
	}
	var sum float64
	for _, took := range times {
		sum += took
	}
	total := summarize("writes", seconds, sum)
	total.Note = thousands(int64(made.Records)) + " records"
	if total.Peak, err = memoryOf(w.pid(), peakResident); err != nil {
		return nil, err
	}
	figures := []figure{total, summarize("write", seconds, times...), summarize("slowest-write", seconds, slices.Max(times))}

	all := interval{yearStart, yearStart + year}
	check := step{func(ctx context.Context) (reply, error) { return export(ctx, w, all) }, m.export(all), all}
	if _, err := check.run(ctx); err != nil {
		return nil, err
	}
	if s, ok := w.database.(*server); ok {
		seal, err := measureSeal(ctx, s, m.records[:shardRecords])
		return append(figures, seal), err
	}
	return figures, nil
}

// measureSeal makes sure that the server has rolled over, and then times what a write
// would have had to wait for: the sealing of one full shard, in another dataset.
func measureSeal(ctx context.Context, s *server, shard []record) (figure, error) {
	if err := await(ctx, "a rollover", 10*time.Millisecond, func() (bool, error) {
		sealed, err := s.sealedShards()
		return len(sealed) > 0, err
	}); err != nil {
		return figure{}, err
	}
	const other = datasetPath + "-seal"
	w := writer{s, record.appendJSON, func(body []byte) error { return s.write(other, body) }}
	if _, err := w.writeAll(shard); err != nil {
		return figure{}, err
	}
	took, err := timed(func() error { return s.do(http.MethodPost, other+"/seal", "", nil, io.Discard) })
	return summarize("seal", seconds, took), err
}
