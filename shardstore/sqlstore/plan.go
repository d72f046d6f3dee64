package sqlstore

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// plan is a query put to one table. It has one user.
type plan struct {
	*survey
	query shardstore.Query

	starts       span.Range // of the rows that may match
	startScale   scale
	rest         test      // all else that they must meet
	oddStart     test      // the starts that Go must look at, whatever the query
	unkept       [2]string // see [survey.unkeptTimes]
	selected     []column  // what is selected beside the times and the id
	digestFields int       // how many of those make an id, if it comes from the content
	keyed        bool      // ids are made
	reader       *timeReader
}

func newPlan(s *survey, q shardstore.Query, keyed bool) *plan {
	p := &plan{survey: s, query: q, keyed: keyed, rest: exactly(always), oddStart: exactly(never), unkept: s.unkeptTimes(), reader: s.timeReader()}
	p.startScale = s.scale(&s.start, s.starts)
	after := min(max(q.EndsAfter, firstTime), afterLastTime)
	p.starts = span.Range{Start: max(q.From.Start, s.leastStart(after)), End: min(q.StartsBefore, afterLastTime)}
	if q.EndsAfter == span.Max {
		p.starts = span.Range{}
	}
	if p.starts.Start < after && s.end != nil {
		ends := compareTime(s.end.order, s.scale(s.end, s.ends), ">=", min(after+1, afterLastTime))
		p.rest = compareTime(s.start.order, p.startScale, ">=", after).or(exactly(s.end.order, " IS NULL")).or(ends)
	} else {
		p.starts.Start = max(p.starts.Start, after)
	}
	if s.probes != nil {
		p.oddStart, p.rest = s.probes.oddStart, p.rest.or(s.probes.oddEnd).and(s.probes.good)
	} else if s.bad > 0 {
		p.rest = p.rest.and(undecided())
	}
	p.rest = p.rest.and(s.near(after, q.StartsBefore))

	fields := s.fields()
	for i := range q.Where {
		c := comparison{Condition: &q.Where[i]}
		switch at := slices.IndexFunc(fields, func(f column) bool { return f.name == c.Field() }); {
		case at >= 0:
			p.rest = p.rest.and(s.compare(fields[at], c))
		case !shardstore.FallsBackToID(c.Field()) && slices.Contains(p.unkept[:], c.Field()):
			p.rest = p.rest.and(undecided())
		case !shardstore.FallsBackToID(c.Field()):
			p.starts = span.Range{}
		case s.id != nil && s.id.serial:
			p.rest, p.keyed = p.rest.and(s.compare(*s.id, c)), true
		default:
			p.rest, p.keyed = p.rest.and(undecided()), true
		}
	}
	p.selected = slices.DeleteFunc(fields, func(f column) bool {
		asked := slices.ContainsFunc(q.Where, func(c shardstore.Condition) bool { return c.Field() == f.name })
		return !asked && q.Need != shardstore.NeedAll && (!p.keyed || s.id != nil)
	})
	for _, c := range s.columns[:s.digested] {
		if slices.ContainsFunc(p.selected, func(f column) bool { return f.name == c.name }) {
			p.digestFields++
		}
	}
	return p
}

// startsIn leaves out a bound at the edge of the years 1 to 9999, since the values
// beyond it are read as times within.
func (p *plan) startsIn(r span.Range) test {
	from, before := compareTime(p.start.order, p.startScale, ">=", r.Start), compareTime(p.start.order, p.startScale, "<", r.End)
	if p.survey.starts.outside && r.Start <= firstTime {
		from = exactly(always)
	}
	if p.survey.starts.outside && r.End >= afterLastTime {
		before = exactly(always)
	}
	return from.and(before).or(p.oddStart).and(p.near(r.Start, r.End))
}

// selection returns the SQL that selects the values of a record, and their number.
func (p *plan) selection() (string, int) {
	values := []string{p.times(), "NULL", "NULL"}
	if p.keyed && p.id != nil {
		values[1] = p.id.value
	}
	if p.keyed && p.rowid != nil {
		values[2] = p.rowid.value
	}
	for _, c := range p.selected {
		values = append(values, c.value)
	}
	return strings.Join(values, ", "), len(values) + 1
}

// readTimes sets the times of r, and reports whether the row is good.
func (p *plan) readTimes(row []any, r *shardstore.Record) (bool, error) {
	err := p.reader.read(row, r)
	if err != nil && !p.skipBad && (r.Start == span.Min || p.within.Contains(r.Start)) {
		return false, p.refuseRow(badRow(row[2], err))
	}
	return err == nil, nil
}

// readRest sets the id and the fields of r, and returns their size.
func (p *plan) readRest(row []any, r *shardstore.Record) (size int) {
	r.Fields = slices.Grow(r.Fields[:0], len(p.selected))[:len(p.selected)]
	for i, c := range p.selected {
		f := &r.Fields[i]
		f.Name = c.name
		f.Value, f.Type = render(row[4+i])
		size += len(f.Value) + 48
	}
	for i, read := range [2]reading{p.reader.startRead, p.reader.endRead} {
		if name := p.unkept[i]; name != "" && (read.Cut || read.outside) {
			if _, has := r.Field(name); !has {
				f := shardstore.Field{Name: name}
				f.Value, f.Type = render(row[i])
				r.Fields = append(r.Fields, f)
				p.metLossy[i].Store(true)
			}
		}
	}
	switch r.ID = validText(cell(row[2])); {
	case !p.keyed || r.ID != "":
	case row[3] != nil:
		r.ID = cell(row[3])
	case p.id != nil:
		r.ID = "null"
	default:
		sum := sha256.Sum256(fmt.Appendf(nil, "%d %q", r.End, r.Fields[:p.digestFields]))
		r.ID = hex.EncodeToString(sum[:8])
	}
	return size + len(r.ID)
}
