package render

import (
	"bytes"
	"cmp"
	"fmt"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/base/sqlquote"
)

// SQLNames are the identifiers in the PostgreSQL statements. Each is quoted, so case matters.
type SQLNames struct {
	Schema string // empty for the current one
	Table  string // empty for the plan's subject
	Column string // the column of start times; empty for "start"
}

func (n SQLNames) check() error {
	for _, name := range [][2]string{{"schema", n.Schema}, {"table", n.Table}, {"column", n.Column}} {
		switch what, text := name[0], name[1]; {
		case len(text) > sqlquote.MaxName:
			return fmt.Errorf("the %s's name has %d bytes, and PostgreSQL keeps only %d", what, len(text), sqlquote.MaxName)
		case Printable(text) != text:
			return fmt.Errorf("the %s's name %q holds a control character or isn't UTF-8", what, text)
		}
	}
	return nil
}

// planPostgres writes the statements that make a table with a partition for each
// bucket. No name goes into a comment, where it couldn't be quoted.
func planPostgres(out *bytes.Buffer, p *wire.Plan, n SQLNames) {
	row := "row"
	if p.Forecast != nil {
		row = "expected row"
	}
	fmt.Fprintf(out, "-- %s for %s; the largest holds %s.\n", Amount(len(p.Buckets), "range partition"), Amount(p.Records, row), comma(p.MaxRecords))
	out.WriteString("-- PostgreSQL files a row by its start alone, however long it lasts. So this plan\n" +
		"-- counts each row once, at its start, and a query for the rows that overlap a time\n" +
		"-- must also look in earlier partitions.\n" +
		"-- For columns of your own, first create the table, partitioned as below.\n\n" +
		"BEGIN;\n\n")

	column := cmp.Or(n.Column, "start")
	columns := []string{sqlquote.Name(column) + " timestamptz NOT NULL"}
	for _, other := range [][2]string{{"end", "timestamptz"}, {"id", "text"}, {"fields", "jsonb"}} {
		if other[0] != column {
			columns = append(columns, sqlquote.Name(other[0])+" "+other[1])
		}
	}
	table := n.qualify(n.Table)
	fmt.Fprintf(out, "CREATE TABLE IF NOT EXISTS %s (\n    %s\n) PARTITION BY RANGE (%s);\n\n", table, strings.Join(columns, ",\n    "), sqlquote.Name(column))

	partitions := p.Partitions()
	for _, b := range partitions {
		fmt.Fprintf(out, "CREATE TABLE %s PARTITION OF %s -- %s\n    FOR VALUES FROM (%s) TO (%s);\n",
			n.qualify(sqlquote.Fit(n.Table, "_"+b.Name)), table, Amount(b.Records, row), bound(b.Start), bound(b.End))
	}
	if end := partitions[len(partitions)-1].End; end.Bounded() {
		fmt.Fprintf(out, "\n-- No partition takes the rows from %s on: plan ahead before then.\n", bound(end))
	}
	out.WriteString("\nCOMMIT;\n")
}

func (n SQLNames) qualify(table string) string {
	if n.Schema == "" {
		return sqlquote.Name(table)
	}
	return sqlquote.Name(n.Schema) + "." + sqlquote.Name(table)
}

// bound formats t so that neither DateStyle nor TimeZone changes its meaning.
func bound(t span.Time) string {
	switch t {
	case span.Min:
		return "MINVALUE"
	case span.Max:
		return "MAXVALUE"
	}
	return t.Time().Format("'2006-01-02 15:04:05.999999-07'")
}
