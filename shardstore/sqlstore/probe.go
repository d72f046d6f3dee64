package sqlstore

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/ingest/timetext"
	"github.com/timesplice/timesplice/shardstore"
)

// Only a small PostgreSQL table gets a pass. Of a larger one, probes fetch the rows at
// the ends of its indexes. What no index shows gets a bound that holds for any rows, and
// each read checks the rows that it could concern: see [plan.checkRows].

// smallCost is the most that the planner may estimate for a pass: 100 pages, or about 5,000 narrow rows.
const smallCost = 100

// probes says what a table's indexes can show.
type probes struct{ starts, ends, lengths bool }

// prober fills in the summary of a table from its indexes.
type prober struct {
	*survey
	indexed probes
}

// The rows that probes fetch. Each has the same number in SQL.
const (
	leastStart = iota
	greatestStart
	oddStart
	leastEnd
	greatestEnd // an open one, if there is any
	shortest
	longest
	firstOpen
	probeCount
)

var (
	totalCost = regexp.MustCompile(`\(cost=[\d.]+\.\.([\d.]+) `)
	// probeStep matches the steps of a plan that stop at their first row.
	probeStep = regexp.MustCompile(`^[ >-]*(?:Limit|Result|Append|Merge Append|Subquery Scan|Index (?:Only )?Scan) `)
)

// isSmall asks the planner, which also sees through views and partitions. It knows
// nothing of the rows of another server or of a function.
func (s *prober) isSmall(ctx context.Context, run session) (bool, error) {
	lines, err := run.lines(ctx, sql("EXPLAIN SELECT ", s.times(), " FROM ", s.from))
	plan := strings.Join(lines, "\n")
	found := totalCost.FindStringSubmatch(plan)
	if found == nil || strings.Contains(plan, "Foreign Scan") || strings.Contains(plan, "Function Scan") {
		return false, err
	}
	cost, _ := strconv.ParseFloat(found[1], 64) // the server wrote it
	return cost <= smallCost, err
}

// preferringIndexes runs work within a transaction, with the planner set so that it sorts
// not even a small partition.
func preferringIndexes(ctx context.Context, run session, work func() error) error {
	const settings = `SELECT set_config(name, CASE WHEN %t THEN 'off' END, true)
		FROM unnest('{enable_seqscan, enable_bitmapscan, enable_sort, jit}'::text[]) AS name`
	set := func(off bool) error { return run.exec(ctx, sql(fmt.Sprintf(settings, off))) }
	if err := set(true); err != nil {
		return err
	}
	if err := work(); err != nil {
		return err
	}
	return set(false)
}

// findProbes asks the planner which probes an index answers with its first entry.
func (s *prober) findProbes(ctx context.Context, run session) (p probes, err error) {
	served := func(where, order string) bool {
		if err != nil {
			return false
		}
		var lines []string
		lines, err = run.lines(ctx, sql("EXPLAIN ", s.probe(0, sql(where), order)))
		return !slices.ContainsFunc(lines, func(line string) bool {
			return strings.Contains(line, "  Filter: ") || totalCost.MatchString(line) && !probeStep.MatchString(line)
		})
	}
	if s.interval == nil && s.scale(&s.start, spelling{}) != nil {
		p.starts = served(always, s.start.order)
	}
	if length := s.length(); length != "" {
		p.ends, p.lengths = served(always, s.end.order), served(length+" IS NULL", length+", "+s.start.order)
	}
	return p, err
}

func (s *prober) probe(which int, where clause, order string) clause {
	return sql("(SELECT ", s.times(), ", ", s.label(), ", ", strconv.Itoa(which), " FROM ", s.from, " WHERE ", where, " ORDER BY ", order, " LIMIT 1)")
}

// endsLikeStart reports whether SQL can compare a row's end with its start.
func (s *prober) endsLikeStart() bool {
	start, end := &s.start, s.end
	return end != nil && end.typ == start.typ && s.scale(start, spelling{}) != nil && s.scale(end, spelling{}) != nil &&
		(isTemporal(end.typ) || end.text.Unit == start.text.Unit)
}

// length returns the SQL for a row's length, if an index on that would serve. It fails
// for no values, since the index would then fail the application's writes.
func (s *prober) length() string {
	switch {
	case s.interval != nil || !s.endsLikeStart():
		return ""
	case isTemporal(s.start.typ):
		return fmt.Sprintf("(CASE WHEN isfinite(%[1]s) AND isfinite(%[2]s) THEN %[2]s - %[1]s END)", s.start.order, s.end.order)
	}
	return fmt.Sprintf("(%s::numeric - %s::numeric)", s.end.order, s.start.order)
}

// oddValues returns clauses for the values of c that may be bad, or may not sort by their
// times. An index serves each.
func (s *prober) oddValues(c *timeColumn) (odd []clause) {
	place, first := s.scale(c, spelling{}), firstTime
	if c.text.ChecksSize() { // an earlier one may be a number of another unit
		first = timetext.Recent
	}
	for _, beyond := range []test{compareTime(c.order, place, "<", first), compareTime(c.order, place, ">=", afterLastTime)} {
		if !isInteger(c.typ) || !strings.HasSuffix(beyond.maybe.text, "::numeric") { // no integer is that large
			odd = append(odd, beyond.maybe)
		}
	}
	return odd
}

// probed is the times of the row that a probe has found.
type probed struct {
	shardstore.Record
	found, bad bool
}

// runProbes fetches the rows in one statement, and notes the bad ones.
func (s *prober) runProbes(ctx context.Context, run session) (rows [probeCount]probed, err error) {
	var parts []any
	add := func(which int, where clause, order string) {
		parts = append(parts, " UNION ALL ", s.probe(which, where, order))
	}
	start, length := s.start.order, s.length()
	if s.indexed.starts {
		place := s.scale(&s.start, spelling{})
		inside := compareTime(s.start.order, place, ">=", max(s.within.Start, firstTime)).and(compareTime(s.start.order, place, "<", min(s.within.End, afterLastTime)))
		add(leastStart, inside.maybe, start)
		add(greatestStart, inside.maybe, start+" DESC")
		for _, odd := range s.oddValues(&s.start) {
			add(oddStart, odd, start)
		}
		if !s.skipBad {
			add(oddStart, sql(start, " IS NULL"), start)
		}
	}
	if s.indexed.ends {
		add(leastEnd, sql(always), s.end.order)
		add(greatestEnd, sql(always), s.end.order+" DESC")
	}
	if s.indexed.lengths {
		add(shortest, sql(length, " IS NOT NULL"), length)
		add(longest, sql(length, " IS NOT NULL"), length+" DESC")
		add(firstOpen, sql(length, " IS NULL"), length+", "+start)
	}
	if parts == nil {
		return rows, nil
	}
	times := s.timeReader()
	err = run(ctx, sql(parts[1:]...), func(row []any) error {
		which, _ := row[3].(int64)
		r := &rows[which]
		err := times.read(row, &r.Record)
		if r.found, r.bad = true, err != nil; r.bad && s.bad == 0 && (r.Start == span.Min || s.within.Contains(r.Start)) {
			s.addBad(&r.Record, badRow(row[2], err))
		}
		return nil
	})
	return rows, err
}

// summarize runs the probes and completes the summary.
func (s *prober) summarize(ctx context.Context, run session) error {
	err := s.probeBounds(ctx, run)
	result := &probeResult{lengths: s.indexed.lengths, oddStart: exactly(never), oddEnd: exactly(never), good: exactly(always), notes: s.probeNotes()}
	unsure := func(c clause) test { return test{maybe: c, sure: sql(never)} }
	if s.end != nil {
		good := exactly(s.end.order, " IS NULL")
		if s.endsLikeStart() {
			good = good.or(exactly(s.end.order, " >= ", s.start.order))
		}
		if !isTemporal(s.end.typ) {
			for _, odd := range s.oddValues(s.end) {
				result.oddEnd, good = result.oddEnd.or(unsure(odd)), good.and(exactly("(", odd, ") IS NOT TRUE"))
			}
		}
		result.good.sure = good.sure
	}
	if s.anyStart {
		result.oddStart = unsure(sql(s.start.order, " IS NULL"))
		for _, odd := range s.oddValues(&s.start) {
			result.oddStart = result.oddStart.or(unsure(odd))
		}
		result.good = result.good.and(test{maybe: sql(always), sure: sql("NOT (", result.oddStart.maybe, ")")})
	}
	s.probes = result
	return err
}

// probeBounds covers all the time that the rows may have.
func (s *prober) probeBounds(ctx context.Context, run session) error {
	rows, err := s.runProbes(ctx, run)
	slack := s.disorder()
	starts := s.within.Intersect(span.Range{Start: firstTime, End: afterLastTime})
	least, greatest := rows[leastStart], rows[greatestStart]
	s.anyStart = !s.indexed.starts || rows[oddStart].found || s.starts.outside || least.Start == span.Min || greatest.Start == span.Min
	switch {
	case s.anyStart:
	case !least.found:
		return err
	default:
		starts = starts.Intersect(span.Range{Start: least.Start - slack, End: greatest.Start + 1 + slack})
		s.lastStart = greatest.Start
	}
	if starts.Empty() || s.end == nil {
		s.cover(0, span.Min, starts, 1)
		return err
	}
	// An end that can't be read may be any time.
	unknown := func(low, high probed) bool { return low.bad && !s.skipBad || high.bad || high.End == span.Max }
	end, length, open := span.Max, afterLastTime-firstTime, rows[firstOpen]
	// A start before the year 1 is read as later than it is, so the row's length is unknown.
	if s.indexed.lengths && !unknown(rows[shortest], rows[longest]) && rows[longest].Start > firstTime {
		length = rows[longest].End - rows[longest].Start + second + slack // and rounding
		end = min(starts.End+length, afterLastTime)
	}
	if last := rows[greatestEnd]; s.indexed.ends && !unknown(rows[leastEnd], last) {
		end = min(end, max(last.End+slack, starts.End))
	}
	s.cover(0, span.Min, span.Range{Start: starts.Start, End: end}, length)
	if from := max(open.Start, firstTime) - slack; open.found && from < starts.End {
		s.cover(0, span.Min, span.Range{Start: max(from, starts.Start), End: span.Max}, 0)
	}
	return err
}

// probeNotes says where an index would narrow the bounds.
func (s *prober) probeNotes() (notes []string) {
	note := func(format string, args ...any) { notes = append(notes, fmt.Sprintf(format, args...)) }
	if s.anyStart {
		note("it covers all the time that its descriptor allows, since no index on %q gives its range, or some starts are missing or far off", s.start.name)
	}
	if !s.indexed.starts && s.hasIndex && s.interval == nil && s.scale(&s.start, s.starts) != nil {
		note("%q can't be probed by its start: if a table behind it has no index on that column, make one with CREATE INDEX", s.name)
	}
	if length := s.length(); length != "" && !s.indexed.lengths {
		where := ""
		if s.view {
			where = " (for a view, on the table behind it)"
		}
		note("no index gives the longest interval, so each read goes through all earlier rows%s: CREATE INDEX ON %s (%s, %s)",
			where, s.target(), length, s.start.order)
	}
	return notes
}
