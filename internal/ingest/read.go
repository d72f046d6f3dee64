package ingest

import (
	"bufio"
	"context"
	"encoding/csv"
	"encoding/json"
	"errors"
	"io"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// Read calls emit with each record of the input, in the input's order. The
// record is good only during the call, and its ID is "" if the input has none.
func Read(ctx context.Context, name string, r io.Reader, opts Options, emit func(rec *shardstore.Record, line int) error) (Summary, error) {
	sum := Summary{Columns: Columns{Start: "start", End: "end", ID: "id"}}
	next := plainRows(bufio.NewReader(r))
	for line := 1; ctx.Err() == nil; line++ {
		cells, err := next()
		if errors.Is(err, io.EOF) {
			break
		}
		rec, end := shardstore.Record{Start: span.Min}, span.Min
		for _, c := range cells {
			var bad error
			switch {
			case c.Name == "id":
				rec.ID = c.Value
			case c.Name == "start":
				rec.Start, bad = span.Parse(c.Value, time.Now())
			case c.Name == "end" && (c.Value == "" || c.Value == "null"):
				end = span.Max
			case c.Name == "end":
				end, bad = span.Parse(c.Value, time.Now())
			default:
				rec.Fields = append(rec.Fields, c)
			}
			err = errors.Join(err, bad)
		}
		if rec.End = end; end == span.Min {
			rec.End = rec.Start
		}
		named := rec
		named.ID += "x"
		if err = errors.Join(err, named.Check()); err != nil {
			return sum, &RowError{File: name, Line: line, Cause: err}
		}
		if err := emit(&rec, line); err != nil {
			return sum, err
		}
		sum.Rows++
	}
	return sum, ctx.Err()
}

func plainRows(r *bufio.Reader) func() ([]shardstore.Field, error) {
	if first, _ := r.Peek(1); string(first) == "{" {
		dec := json.NewDecoder(r)
		return func() (cells []shardstore.Field, err error) {
			var top, fields map[string]json.RawMessage
			err = dec.Decode(&top)
			if json.Unmarshal(top["fields"], &fields) == nil {
				delete(top, "fields")
			}
			for _, members := range []map[string]json.RawMessage{top, fields} {
				for name, v := range members {
					c := shardstore.Field{Name: name}
					if v[0] != '"' || json.Unmarshal(v, &c.Value) != nil {
						c.Value, c.Type = string(v), shardstore.JSON
					}
					cells = append(cells, c)
				}
			}
			return cells, err
		}
	}
	table := csv.NewReader(r)
	header, _ := table.Read()
	return func() (cells []shardstore.Field, err error) {
		row, err := table.Read()
		for i := range min(len(row), len(header)) {
			cells = append(cells, shardstore.Field{Name: header[i], Value: row[i]})
		}
		return cells, err
	}
}
