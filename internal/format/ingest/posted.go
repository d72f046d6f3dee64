package ingest

import (
	"errors"
	"fmt"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/suggest"
	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/internal/format/ingest/colname"
	"github.com/timesplice/timesplice/internal/format/ingest/tabular"
	"github.com/timesplice/timesplice/shardstore"
)

// postedConverter turns JSON objects into records, as the HTTP API defines them.
type postedConverter struct {
	now     time.Time
	notices *notifier
	warned  bool // the first record has been checked for likely mistakes
}

func (p *postedConverter) convert(r *tabular.Row, rec *shardstore.Record) (column string, err error) {
	*rec = shardstore.Record{Start: span.Min, End: span.Min, Fields: rec.Fields[:0]}
	var sources []shardstore.Field // the original text of truncated times, to keep as fields
	for _, c := range r.Cells[:r.FieldsFrom] {
		null := c.Type == shardstore.JSON && c.Value == "null"
		var cut bool
		switch {
		case c.Name == "end" && null:
			rec.End = span.Max
		case null && (c.Name == "id" || c.Name == "start" || c.Name == "fields"):
		case c.Name == "start":
			rec.Start, cut, err = p.time(c.Value)
		case c.Name == "end":
			rec.End, cut, err = p.time(c.Value)
		case c.Name == "id" && c.Type == shardstore.JSON && c.Value[0] > '9':
			err = errors.New("the id must be a string or a number")
		case c.Name == "id":
			rec.ID, err = c.Value, checkID(c.Value)
		default:
			rec.Fields = append(rec.Fields, c)
		}
		if err != nil {
			return c.Name, err
		}
		if cut {
			p.notices.sendOnce(noticeTruncated, r.Line, c.Value)
			sources = append(sources, c)
		}
	}
	if rec.Start == span.Min {
		return "start", errors.New("the start is missing")
	}
	if !p.warned {
		p.warned = true
		p.warnOfMistakes(r, rec.End != span.Min)
	}
	if rec.End == span.Min {
		rec.End = rec.Start
	}

	beside := len(rec.Fields)
	rec.Fields = append(rec.Fields, r.Cells[r.FieldsFrom:]...)
	if beside > 0 && beside < len(rec.Fields) && tabular.HasDuplicates(rec.Fields) {
		return "fields", errors.New(`a name occurs both in "fields" and beside it`)
	}
	if sources != nil {
		rec.Fields = append(rec.Fields, sources...)
		tabular.RenameDuplicates(rec.Fields)
	}
	return "end", checkOrder(rec)
}

// warnOfMistakes sends notices about keys and times that an import of a file would read
// differently. The records of one request are alike, so checking the first is enough.
func (p *postedConverter) warnOfMistakes(r *tabular.Row, hasEnd bool) {
	for _, c := range r.Cells[:r.FieldsFrom] {
		if c.Name == "start" || c.Name == "end" {
			if date := suggest.Date(c.Value); date != "" && len(c.Value) == len("20240301") {
				p.notices.send(fmt.Sprintf("line %d: %s is read as Unix seconds, in 1970: for the date, write %q", r.Line, c.Value, date))
			}
		} else if !hasEnd && isEnd(c) {
			p.notices.send(fmt.Sprintf(`line %d: the record is a point; if %q is its end, call it "end"`, r.Line, c.Name))
		}
	}
}

// isEnd reports whether a member has a name such as end_time, and a value that may be a time.
func isEnd(c shardstore.Field) bool {
	if c.Value == "" || c.Value != "null" && c.Value[0]-'0' > 9 {
		return false
	}
	n := colname.Parse(c.Name)
	return n.Role == colname.End && n.IsTime
}

func (p *postedConverter) fork(n *notifier) (rowConverter, func([]span.Time) bool) {
	return &postedConverter{now: p.now, notices: n, warned: p.warned}, func([]span.Time) bool { return true }
}

func (p *postedConverter) time(text string) (t span.Time, cut bool, err error) {
	t, cut, ok := timetext.Plain(text)
	switch {
	case ok:
	case len(text) > 100:
		err = fmt.Errorf("%.60q… is not a time", text)
	default:
		t, err = span.Parse(text, p.now)
	}
	return t, cut, err
}
