package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/render"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

const microseconds = 1_000_000

// library runs the package router in this process, as DuckDB and SQLite run.
type library struct {
	*router.Router
	dataset *router.Dataset
	where   [2]shardstore.Filter // by [filter]
}

func openEmbedded(ctx context.Context, dir string) (database, error) {
	r, err := router.Open(dir, router.Options{NoResultCache: true})
	if err != nil {
		return nil, err
	}
	zone, err1 := shardstore.ParseCondition("zone=z7")
	amount, err2 := shardstore.ParseCondition("amount>50")
	dataset, err := r.Dataset(ctx, datasetName)
	if err := errors.Join(err1, err2, err); err != nil {
		return nil, errors.Join(err, r.Close())
	}
	return library{r, dataset, [2]shardstore.Filter{filtered: {zone, amount}}}, nil
}

func (i interval) span() span.Range {
	return span.Range{Start: span.Time(i[0] * microseconds), End: span.Time(i[1] * microseconds)}
}

func (library) pid() int { return os.Getpid() }

func (l library) count(ctx context.Context, i interval, f filter) (number, error) {
	n, _, err := l.dataset.Count(ctx, router.Query{Range: i.span(), Where: l.where[f]})
	return number(n), err
}

func (l library) page(ctx context.Context, i interval, limit int) (page, error) {
	got, err := l.dataset.Page(ctx, router.Query{Range: i.span()}, limit)
	p := make(page, len(got.Records))
	for n := 0; n < len(p) && err == nil; n++ {
		r := &got.Records[n]
		if len(r.Fields) != 2 {
			return nil, fmt.Errorf("record %s has %d fields", r.ID, len(r.Fields))
		}
		p[n], err = parseRecord(r.ID, int64(r.Start)/microseconds, int64(r.End)/microseconds, r.Fields[0].Value, r.Fields[1].Value)
	}
	return p, err
}

func (l library) export(ctx context.Context, i interval, path string) error {
	rows, err := l.dataset.Records(ctx, router.Query{Range: i.span()})
	if err != nil {
		return err
	}
	defer rows.Close()
	return writeFile(path, func(out *bufio.Writer) error {
		csv := render.NewCSV(rows.Fields(), false)
		line := csv.AppendHeader(nil)
		_, err := out.Write(line)
		for r := rows.Next(); r != nil && err == nil; r = rows.Next() {
			if line, err = csv.AppendRecord(line[:0], r); err == nil {
				_, err = out.Write(line)
			}
		}
		return errors.Join(err, rows.Err())
	})
}

func (l library) countEach(ctx context.Context, ranges []interval, _ bool) (numbers, error) {
	batch := router.Batch{Ranges: make([]span.Range, len(ranges))}
	for n, i := range ranges {
		batch.Ranges[n] = i.span()
	}
	counts, _, err := l.dataset.CountEach(ctx, batch)
	return counts, err
}
