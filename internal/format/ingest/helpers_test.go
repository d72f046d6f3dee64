package ingest

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/timesplice/timesplice/shardstore"
)

// outcome is all that a call of Read gives.
type outcome struct {
	records []string // as show writes them
	lines   []int
	notices string
	summary Summary
	err     error
}

// show writes a record as "id start end name=text name:json". A point has no end.
func show(r *shardstore.Record) string {
	parts := []string{r.ID, r.Start.String()}
	if r.End != r.Start {
		parts = append(parts, r.End.String())
	}
	for _, f := range r.Fields {
		parts = append(parts, f.Name+[]string{"=", ":"}[f.Type]+f.Value)
	}
	return strings.TrimPrefix(strings.Join(parts, " "), " ")
}

func readFrom(t *testing.T, r io.Reader, opts Options) (o outcome) {
	t.Helper()
	opts.Notice = func(text string) { o.notices += text + "\n" }
	o.summary, o.err = Read(t.Context(), "f", r, opts, func(rec *shardstore.Record, line int) error {
		named := *rec
		if named.ID == "" {
			named.ID = "x"
		}
		if err := named.Check(); err != nil {
			t.Errorf("line %d gave a record that can't be stored: %v", line, err)
		}
		o.records, o.lines = append(o.records, show(rec)), append(o.lines, line)
		return nil
	})
	return o
}

// read reads text whole and a byte at a time, which must come to the same.
func read(t *testing.T, text string, opts Options) outcome {
	t.Helper()
	whole := readFrom(t, strings.NewReader(text), opts)
	if len(text) < 5000 {
		slow := readFrom(t, iotest.OneByteReader(strings.NewReader(text)), opts)
		if !slices.Equal(whole.records, slow.records) || !slices.Equal(whole.lines, slow.lines) || (whole.err == nil) != (slow.err == nil) {
			t.Errorf("read whole: %q %v %v\nby the byte: %q %v %v", whole.records, whole.lines, whole.err, slow.records, slow.lines, slow.err)
		}
	}
	return whole
}

// example is an input with what it must give. Of notice, columns and err a part will do.
type example struct {
	name, text           string
	opts                 Options
	want                 string // records, separated by " | "
	notice, columns, err string
}

func check(t *testing.T, examples []example) {
	t.Helper()
	for _, e := range examples {
		t.Run(e.name, func(t *testing.T) {
			o := read(t, e.text, e.opts)
			if (o.err != nil) != (e.err != "") || !strings.Contains(fmt.Sprint(o.err), e.err) {
				t.Fatalf("error %v, want %q; records %q", o.err, e.err, o.records)
			}
			if got := strings.Join(o.records, " | "); got != e.want && (e.want != "" || e.err == "" && e.columns == "") {
				t.Errorf("\n got %s\nwant %s", got, e.want)
			}
			if !strings.Contains(o.notices, e.notice) {
				t.Errorf("notices %q, want %q", o.notices, e.notice)
			}
			if got := o.summary.Columns.String(); !strings.Contains(got, e.columns) {
				t.Errorf("columns %q, want %q", got, e.columns)
			}
		})
	}
}
