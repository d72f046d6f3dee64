package api

import (
	"context"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/render"
	"github.com/timesplice/timesplice/internal/app/sql"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// This file streams records and histograms in the formats other than JSON.

// recordEncoding returns the format of a stream of records with the fields of rows. Count is as
// in [render.CSVRecords]. A Parquet file's types must hold all its values, so if the shards can't
// vouch for that, it looks at the records of preview first.
func (o output) recordEncoding(ctx context.Context, rows *router.Rows, count *int64, preview func() (*router.Rows, error)) (enc render.Encoding[*shardstore.Record], _ error) {
	switch o.mediaType {
	case wire.CSV:
		return render.CSVRecords(rows.Fields(), o.raw, count), nil
	case wire.JSONLines:
		return render.JSONLinesRecords(count), nil
	}
	table, err := rows.Table(ctx)
	if err != nil {
		return enc, err
	}
	typed := render.NewTypedRecords(table, rows.Fields())
	if typed.Unsure() {
		if rows, err = preview(); err != nil {
			return enc, err
		}
		defer rows.Close()
		for range o.limit {
			rec := rows.Next()
			if rec == nil {
				break
			}
			typed.Examine(rec)
		}
		if err := rows.Err(); err != nil {
			return enc, err
		}
	}
	return typed.Parquet(ctx, count)
}

func recordStream(out output, enc render.Encoding[*shardstore.Record], rows shardstore.Iterator, notices func(found bool) ([]string, error)) stream[*shardstore.Record] {
	return stream[*shardstore.Record]{output: out, Encoding: enc, notices: notices, next: func() (*shardstore.Record, bool, error) {
		if rec := rows.Next(); rec != nil {
			return rec, true, nil
		}
		return nil, false, rows.Err()
	}}
}

func (s *server) streamBars(r *request, out output, bars []router.Bar, notices func(found bool) ([]string, error)) error {
	columns := []sql.Column{{Name: "start", Type: expr.Time}, {Name: "end", Type: expr.Time}, {Name: "count", Type: expr.Integer}}
	enc, err := render.RowEncoding(r.Context(), out.mediaType, columns, out.raw)
	if err != nil {
		return err
	}
	row := make([]expr.Value, len(columns))
	return stream[[]expr.Value]{output: out, Encoding: enc, notices: notices, next: func() ([]expr.Value, bool, error) {
		if len(bars) == 0 {
			return nil, false, nil
		}
		clear(row)
		for i, t := range [...]span.Time{bars[0].Start, bars[0].End} {
			if t.Bounded() {
				row[i] = expr.TimeValue(t)
			}
		}
		row[2], bars = expr.Value{Type: expr.Integer, Int: bars[0].Count}, bars[1:]
		return row, true, nil
	}}.send(s, r)
}
