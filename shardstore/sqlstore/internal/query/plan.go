package query

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/table"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/timecol"
)

// plan is a query put to one table. It has one user.
type plan struct {
	*table.Summary
	query shardstore.Query

	starts        span.Range // of the rows that may match
	startScale    timecol.Scale
	rest          sql.Test       // all else that they must meet
	oddStart      sql.Test       // the starts that Go must look at, whatever the query
	optionalTimes [2]string      // see [survey.unkeptTimes]
	selected      []table.Column // what is selected beside the times and the id
	digestFields  int            // how many of those make an id, if it comes from the content
	needsIDs      bool           // ids are made
	reader        *table.TimeReader
}

func newPlan(s *table.Summary, q shardstore.Query, needsIDs bool) *plan {
	p := &plan{Summary: s, query: q, needsIDs: needsIDs, rest: sql.Exactly(sql.Always), oddStart: sql.Exactly(sql.Never), optionalTimes: s.OptionalTimeFields(), reader: s.TimeReader()}
	p.startScale = s.Scale(&s.Start, s.Starts)
	after := min(max(q.EndsAfter, timecol.First), timecol.AfterLast)
	p.starts = span.Range{Start: max(q.From.Start, s.EarliestStart(after)), End: min(q.StartsBefore, timecol.AfterLast)}
	if q.EndsAfter == span.Max {
		p.starts = span.Range{}
	}
	if p.starts.Start < after && s.End != nil {
		ends := timecol.Compare(s.End.Order, s.Scale(s.End, s.Ends), ">=", min(after+1, timecol.AfterLast))
		p.rest = timecol.Compare(s.Start.Order, p.startScale, ">=", after).Or(sql.Exactly(s.End.Order, " IS NULL")).Or(ends)
	} else {
		p.starts.Start = max(p.starts.Start, after)
	}
	if s.Probed != nil {
		p.oddStart, p.rest = s.Probed.OddStart, p.rest.Or(s.Probed.OddEnd).And(s.Probed.Good)
	} else if s.Bad > 0 {
		p.rest = p.rest.And(sql.Undecided())
	}
	p.rest = p.rest.And(s.Near(after, q.StartsBefore))

	fields := s.Fields()
	for i := range q.Where {
		c := sql.Comparison{Condition: &q.Where[i]}
		switch at := slices.IndexFunc(fields, func(f table.Column) bool { return f.Name == c.Field() }); {
		case at >= 0:
			p.rest = p.rest.And(s.Compare(fields[at], c))
		case !shardstore.FallsBackToID(c.Field()) && slices.Contains(p.optionalTimes[:], c.Field()):
			p.rest = p.rest.And(sql.Undecided())
		case !shardstore.FallsBackToID(c.Field()):
			p.starts = span.Range{}
		case s.ID != nil && s.ID.Serial:
			p.rest, p.needsIDs = p.rest.And(s.Compare(*s.ID, c)), true
		default:
			p.rest, p.needsIDs = p.rest.And(sql.Undecided()), true
		}
	}
	p.selected = slices.DeleteFunc(fields, func(f table.Column) bool {
		asked := slices.ContainsFunc(q.Where, func(c shardstore.Condition) bool { return c.Field() == f.Name })
		return !asked && q.Need != shardstore.NeedAll && (!p.needsIDs || s.ID != nil)
	})
	for _, c := range s.Columns[:s.DigestColumns] {
		if slices.ContainsFunc(p.selected, func(f table.Column) bool { return f.Name == c.Name }) {
			p.digestFields++
		}
	}
	return p
}

// startsIn leaves out a bound at the edge of the years 1 to 9999, since the values
// beyond it are read as times within.
func (p *plan) startsIn(r span.Range) sql.Test {
	from, before := timecol.Compare(p.Start.Order, p.startScale, ">=", r.Start), timecol.Compare(p.Start.Order, p.startScale, "<", r.End)
	if p.Summary.Starts.Outside && r.Start <= timecol.First {
		from = sql.Exactly(sql.Always)
	}
	if p.Summary.Starts.Outside && r.End >= timecol.AfterLast {
		before = sql.Exactly(sql.Always)
	}
	return from.And(before).Or(p.oddStart).And(p.Near(r.Start, r.End))
}

// selection returns the SQL that selects the values of a record, and their number.
func (p *plan) selection() (string, int) {
	values := []string{p.SelectTimes(), "NULL", "NULL"}
	if p.needsIDs && p.ID != nil {
		values[1] = p.ID.Value
	}
	if p.needsIDs && p.RowID != nil {
		values[2] = p.RowID.Value
	}
	for _, c := range p.selected {
		values = append(values, c.Value)
	}
	return strings.Join(values, ", "), len(values) + 1
}

// readTimes sets the times of r, and reports whether the row is good.
func (p *plan) readTimes(row []any, r *shardstore.Record) (bool, error) {
	err := p.reader.Read(row, r)
	if err != nil && !p.SkipBad && (r.Start == span.Min || p.Within.Contains(r.Start)) {
		return false, p.BadRowError(table.LabelError(row[2], err))
	}
	return err == nil, nil
}

// readRest sets the id and the fields of r, and returns their size.
func (p *plan) readRest(row []any, r *shardstore.Record) (size int) {
	r.Fields = slices.Grow(r.Fields[:0], len(p.selected))[:len(p.selected)]
	for i, c := range p.selected {
		f := &r.Fields[i]
		f.Name = c.Name
		f.Value, f.Type = sql.Render(row[4+i])
		size += len(f.Value) + 48
	}
	for i, read := range [2]timecol.Reading{p.reader.StartRead, p.reader.EndRead} {
		if name := p.optionalTimes[i]; name != "" && (read.Cut || read.Outside) {
			if _, has := r.Field(name); !has {
				f := shardstore.Field{Name: name}
				f.Value, f.Type = sql.Render(row[i])
				r.Fields = append(r.Fields, f)
				p.SawLossy[i].Store(true)
			}
		}
	}
	switch r.ID = sql.ValidUTF8(sql.AsText(row[2])); {
	case !p.needsIDs || r.ID != "":
	case row[3] != nil:
		r.ID = sql.AsText(row[3])
	case p.ID != nil:
		r.ID = "null"
	default:
		sum := sha256.Sum256(fmt.Appendf(nil, "%d %q", r.End, r.Fields[:p.digestFields]))
		r.ID = hex.EncodeToString(sum[:8])
	}
	return size + len(r.ID)
}
