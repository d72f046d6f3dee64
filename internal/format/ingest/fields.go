package ingest

import (
	"fmt"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/internal/format/ingest/tabular"
	"github.com/timesplice/timesplice/shardstore"
)

// givenFields returns those of [Options.Fields] that aren't also columns. A column takes precedence, since it
// is part of the content ids of records that may already be stored.
func (in *input) givenFields(s *sample) (fields []shardstore.Field) {
	_, isTable := in.rows.(*tabular.CSVReader)
	for _, f := range in.opts.Fields {
		i := slices.IndexFunc(s.columns, func(c *column) bool { return strings.EqualFold(c.cell, f.Name) && (isTable || c.filled > 0) })
		if i < 0 {
			fields = append(fields, f)
		} else if text, _ := s.columns[i].find(&in.lookahead[0]); strings.TrimLeft(text, "0") != strings.TrimLeft(f.Value, "0") {
			in.notices.send(fmt.Sprintf("the folder %q gives no field, since the file has a column of that name, with other values", f.Name+"="+f.Value))
		}
	}
	return fields
}

// addGiven appends the given fields that a record lacks.
func addGiven(rec *shardstore.Record, given []shardstore.Field) {
	for _, f := range given {
		if !slices.ContainsFunc(rec.Fields, func(own shardstore.Field) bool { return own.Name == f.Name }) {
			rec.Fields = append(rec.Fields, f)
		}
	}
}
