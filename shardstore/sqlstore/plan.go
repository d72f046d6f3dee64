package sqlstore

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strconv"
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
		ends := compareTime(s.end, s.scale(s.end, s.ends), ">=", min(after+1, afterLastTime))
		p.rest = compareTime(&s.start, p.startScale, ">=", after).or(exactly(s.end.order, " IS NULL")).or(ends)
	} else {
		p.starts.Start = max(p.starts.Start, after)
	}
	if s.probes != nil {
		p.checkRows()
	} else if s.bad > 0 {
		p.rest = p.rest.and(undecided())
	}
	p.rest = p.rest.and(s.near(after, q.StartsBefore))

	fields := s.fields()
	for i := range q.Where {
		c := comparisonOf(&q.Where[i])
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
		p.digestFields += bit(slices.ContainsFunc(p.selected, func(f column) bool { return f.name == c.name }))
	}
	return p
}

// checkRows leaves to Go the rows that may be bad and may lie in the query's time, since
// no pass has looked for them.
func (p *plan) checkRows() {
	unsure := func(c clause) test { return test{c, sql(never)} }
	provided := func(c clause) test { return test{sql(always), c} }
	if p.anyStart {
		p.oddStart = unsure(sql(p.start.order, " IS NULL"))
		for _, odd := range p.oddValues(&p.start) {
			p.oddStart = p.oddStart.or(unsure(odd))
		}
	}
	if p.end != nil {
		good := exactly(p.end.order, " IS NULL")
		if p.endsLikeStart() {
			good = good.or(exactly(p.end.order, " >= ", p.start.order))
		}
		if !isTemporal(p.end.typ) {
			for _, odd := range p.oddValues(p.end) {
				p.rest, good = p.rest.or(unsure(odd)), good.and(exactly("(", odd, ") IS NOT TRUE"))
			}
		}
		p.rest = p.rest.and(provided(good.sure))
	}
	if p.anyStart {
		p.rest = p.rest.and(provided(sql("NOT (", p.oddStart.maybe, ")")))
	}
}

// compareTime returns the test for a time that is "<" or ">=" t.
func compareTime(c *timeColumn, place scale, op string, t span.Time) test {
	if place == nil {
		return undecided()
	}
	wide, narrow := place(t)
	if op == "<" {
		wide, narrow = narrow, wide
	}
	return test{sql(c.order, " ", op, " ", wide), sql(c.order, " ", op, " ", narrow)}
}

// startsIn leaves out a bound at the edge of the years 1 to 9999, since the values
// beyond it are read as times within.
func (p *plan) startsIn(r span.Range) test {
	from, before := compareTime(&p.start, p.startScale, ">=", r.Start), compareTime(&p.start, p.startScale, "<", r.End)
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

// count returns how many rows match, which must not depend on their ids, unless
// those are serial.
func (p *plan) count(ctx context.Context, run session) (n int64, err error) {
	matches := p.startsIn(p.starts).and(p.rest)
	values, width := p.selection()
	sure := sql("SELECT count(*)", strings.Repeat(", NULL", width), " FROM ", p.from, " WHERE ", matches.sure)
	statement := sql("SELECT NULL, ", values, " FROM ", p.from, " WHERE ", matches.maybe)
	if matches.exact() {
		statement = sure
	} else if matches.sure.text != never { // in one statement, to see one state
		statement = sql(statement, " AND NOT coalesce(", matches.sure, ", ", never, ") UNION ALL ", sure)
	}
	var r shardstore.Record
	err = run(ctx, statement, func(row []any) error {
		if counted, ok := row[0].(int64); ok {
			n += counted
			return nil
		}
		good, err := p.readTimes(row[1:], &r)
		p.readRest(row[1:], &r)
		if good && p.query.Matches(&r) {
			n++
		}
		return err
	})
	return n, err
}

// stretchFrom returns the starts of about n rows from t on, or of all that are left.
func (p *plan) stretchFrom(ctx context.Context, run session, t span.Time, n int) (span.Range, error) {
	stretch := span.Range{Start: t, End: p.starts.End}
	if p.startScale == nil {
		return stretch, nil
	}
	startOf := func(nth int, among clause, found func(span.Time)) error {
		probe := sql("SELECT ", p.start.value, " FROM ", p.from, " WHERE ", among, " AND ", p.rest.maybe,
			" ORDER BY ", p.start.order, " LIMIT 1 OFFSET ", param(int64(nth)))
		return run(ctx, probe, func(row []any) error {
			if r, err := p.reader.start.read(row[0]); err == nil {
				found(r.Early)
			}
			return nil
		})
	}
	// Where a row may be of any length, only one statement need go through the earlier ones.
	if p.probes != nil && !p.probes.lengths && p.end != nil && t < p.query.EndsAfter {
		err := startOf(0, p.startsIn(stretch).maybe, func(first span.Time) {
			stretch.Start = max(t, min(first, p.query.EndsAfter, stretch.End-1)-p.disorder())
		})
		if err != nil {
			return stretch, err
		}
	}
	err := startOf(n, p.startsIn(stretch).sure, func(last span.Time) { stretch.End = min(stretch.End, max(last, stretch.Start)+1) })
	return stretch, err
}

// selectStretch returns the statement for the rows that may match in a stretch.
// Where rows may share a key they are numbered, and a row's number must not depend
// on the query. So then all rows of a start come, in a fixed order, if one does.
func (p *plan) selectStretch(stretch span.Range) clause {
	values, _ := p.selection()
	inside := p.startsIn(stretch)
	matching := sql(" FROM ", p.from, " WHERE ", inside.and(p.rest).maybe)
	if p.id == nil && p.digested == len(p.columns) || p.id != nil && p.id.distinct { // twins that are equal throughout need no order
		return sql("SELECT ", values, matching)
	}
	if p.rest.maybe.text != always {
		shared := sql(" FROM ", p.from, " WHERE ", inside.maybe, " AND ", p.start.order, " IN (SELECT ", p.start.order, matching, ")")
		if p.anyStart { // IN passes no NULL, and under an OR it couldn't be a join
			return sql("SELECT ", values, " FROM (SELECT ", strings.Join(columnValues(p.columns), ", "), shared,
				" UNION ALL SELECT ", strings.Join(columnValues(p.columns), ", "), matching, " AND ", p.start.order, " IS NULL) AS t", p.twinOrder())
		}
		matching = shared
	}
	return sql("SELECT ", values, matching, p.twinOrder())
}

func (p *plan) twinOrder() string {
	order := []string{p.start.order}
	if p.rowid != nil {
		order = append(order, p.rowid.order)
	} else {
		for _, c := range p.columns {
			order = append(order, c.tie)
		}
	}
	return " ORDER BY " + strings.Join(order, ", ")
}

// twins counts the rows that have claimed each key.
type twins map[shardstore.Key]int

// claim gives r a key of its own: the second row with the id a becomes a#2.
func (seen twins) claim(r *shardstore.Record) {
	for first := r.Key(); seen[r.Key()] > 0; {
		seen[first]++
		r.ID = first.ID + "#" + strconv.Itoa(seen[first])
	}
	seen[r.Key()] = 1
}
