package postgres

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/table"
)

// Only a small table gets a table scan. For a larger one, probes fetch the rows at the ends of
// its indexes. A bound that no index gives is taken as wide as possible, and each read checks
// the rows that may be bad: see [table.Probed].

// maxScanCost is the highest planner cost of a small table's scan: 100 pages, or about 5,000
// narrow rows.
const maxScanCost = 100

// usableProbes says whether an index can cheaply return the extremes of the starts, the ends and the
// lengths.
type usableProbes struct{ starts, ends, lengths bool }

// prober fills in the summary of a table from its indexes.
type prober struct {
	*table.Summary
	indexed usableProbes
}

// The rows that probes fetch. A probe selects its number beside the row.
const (
	leastStart = iota
	greatestStart
	oddStart
	leastEnd
	greatestEnd // an open end, if there is one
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

// isSmall reports whether the planner estimates a table scan to be cheap. That works for views and
// partitions too. The planner can't size a foreign table or a function, so those count as large.
func (s *prober) isSmall(ctx context.Context, run sql.Session) (bool, error) {
	lines, err := run.Lines(ctx, sql.Concat("EXPLAIN SELECT ", s.SelectTimes(), " FROM ", s.From))
	plan := strings.Join(lines, "\n")
	found := totalCost.FindStringSubmatch(plan)
	if found == nil || strings.Contains(plan, "Foreign Scan") || strings.Contains(plan, "Function Scan") {
		return false, err
	}
	cost, _ := strconv.ParseFloat(found[1], 64) // the server's text is always valid
	return cost <= maxScanCost, err
}

// preferringIndexes runs work with planner settings that make it use an index even for a small
// partition. It must be called within a transaction.
func preferringIndexes(ctx context.Context, run sql.Session, work func() error) error {
	const settings = `SELECT set_config(name, CASE WHEN %t THEN 'off' END, true)
		FROM unnest('{enable_seqscan, enable_bitmapscan, enable_sort, jit}'::text[]) AS name`
	return run.Between(ctx, fmt.Sprintf(settings, true), fmt.Sprintf(settings, false), work)
}

// findProbes asks the planner which probes an index answers with its first entry.
func (s *prober) findProbes(ctx context.Context, run sql.Session) (p usableProbes, err error) {
	served := func(where, order string) bool {
		if err != nil {
			return false
		}
		var lines []string
		lines, err = run.Lines(ctx, sql.Concat("EXPLAIN ", s.probe(0, sql.Concat(where), order)))
		return !slices.ContainsFunc(lines, func(line string) bool {
			return strings.Contains(line, "  Filter: ") || totalCost.MatchString(line) && !probeStep.MatchString(line)
		})
	}
	if s.Interval == nil && s.Scale(&s.Start, table.Observed{}) != nil {
		p.starts = served(sql.Always, s.Start.Order)
	}
	if length := s.length(); length != "" {
		p.ends, p.lengths = served(sql.Always, s.End.Order), served(length+" IS NULL", length+", "+s.Start.Order)
	}
	return p, err
}

func (s *prober) probe(which int, where sql.Clause, order string) sql.Clause {
	return sql.Concat("(SELECT ", s.SelectTimes(), ", ", s.RowLabel(), ", ", strconv.Itoa(which), " FROM ", s.From, " WHERE ", where, " ORDER BY ", order, " LIMIT 1)")
}

// endsLikeStart reports whether SQL can compare a row's end with its start.
func (s *prober) endsLikeStart() bool {
	start, end := &s.Start, s.End
	return end != nil && end.Type == start.Type && s.Scale(start, table.Observed{}) != nil && s.Scale(end, table.Observed{}) != nil &&
		(isTemporal(end.Type) || end.Text.Unit == start.Text.Unit)
}

// length returns the SQL for a row's length, or "" if an index on it wouldn't help. The expression can't
// fail for any value, or else an index on it could fail the application's writes.
func (s *prober) length() string {
	switch {
	case s.Interval != nil || !s.endsLikeStart():
		return ""
	case isTemporal(s.Start.Type):
		return fmt.Sprintf("(CASE WHEN isfinite(%[1]s) AND isfinite(%[2]s) THEN %[2]s - %[1]s END)", s.Start.Order, s.End.Order)
	}
	return fmt.Sprintf("(%s::numeric - %s::numeric)", s.End.Order, s.Start.Order)
}

// oddValues returns clauses for the values of c that may be bad or may not sort by time. An
// index on c serves each clause.
func (s *prober) oddValues(c *table.TimeColumn) (odd []sql.Clause) {
	place, first := s.Scale(c, table.Observed{}), table.First
	if c.Text.Strict() { // a smaller number may be a time in another unit
		first = timetext.Recent
	}
	for _, beyond := range []sql.Test{table.CompareTime(c.Order, place, "<", first), table.CompareTime(c.Order, place, ">=", table.AfterLast)} {
		if !isInteger(c.Type) || !strings.HasSuffix(beyond.Maybe.Text, "::numeric") { // no integer is that large
			odd = append(odd, beyond.Maybe)
		}
	}
	return odd
}

// probedRow holds the times of the row that a probe found.
type probedRow struct {
	shardstore.Record
	found, bad bool
}

// runProbes fetches the rows in one statement, and records a bad row if it meets one.
func (s *prober) runProbes(ctx context.Context, run sql.Session) (rows [probeCount]probedRow, err error) {
	var parts []any
	add := func(which int, where sql.Clause, order string) {
		parts = append(parts, " UNION ALL ", s.probe(which, where, order))
	}
	start, length := s.Start.Order, s.length()
	if s.indexed.starts {
		place := s.Scale(&s.Start, table.Observed{})
		inside := table.CompareTime(s.Start.Order, place, ">=", max(s.Within.Start, table.First)).And(table.CompareTime(s.Start.Order, place, "<", min(s.Within.End, table.AfterLast)))
		add(leastStart, inside.Maybe, start)
		add(greatestStart, inside.Maybe, start+" DESC")
		for _, odd := range s.oddValues(&s.Start) {
			add(oddStart, odd, start)
		}
		if !s.SkipBad {
			add(oddStart, sql.Concat(start, " IS NULL"), start)
		}
	}
	if s.indexed.ends {
		add(leastEnd, sql.Concat(sql.Always), s.End.Order)
		add(greatestEnd, sql.Concat(sql.Always), s.End.Order+" DESC")
	}
	if s.indexed.lengths {
		add(shortest, sql.Concat(length, " IS NOT NULL"), length)
		add(longest, sql.Concat(length, " IS NOT NULL"), length+" DESC")
		add(firstOpen, sql.Concat(length, " IS NULL"), length+", "+start)
	}
	if parts == nil {
		return rows, nil
	}
	times := s.TimeReader()
	err = run(ctx, sql.Concat(parts[1:]...), func(row []any) error {
		which, _ := row[3].(int64)
		r := &rows[which]
		err := times.Read(row, &r.Record)
		if r.found, r.bad = true, err != nil; r.bad && s.Bad == 0 && (r.Start == span.Min || s.Within.Contains(r.Start)) {
			s.AddBad(&r.Record, err)
		}
		return nil
	})
	return rows, err
}

// summarize runs the probes and completes the summary.
func (s *prober) summarize(ctx context.Context, run sql.Session) error {
	err := s.probeBounds(ctx, run)
	result := &table.Probed{Lengths: s.indexed.lengths, OddStart: sql.Exactly(sql.Never), OddEnd: sql.Exactly(sql.Never), Good: sql.Exactly(sql.Always), Notes: s.probeNotes()}
	unsure := func(c sql.Clause) sql.Test { return sql.Exactly(c).Unsure() }
	if s.End != nil {
		if !isTemporal(s.End.Type) {
			for _, odd := range s.oddValues(s.End) {
				result.OddEnd = result.OddEnd.Or(unsure(odd))
			}
		}
		if result.Good.Sure = sql.Concat(s.End.Order, " IS NULL"); s.endsLikeStart() { // an aggregate tests each row, so use few operators
			result.Good.Sure = sql.Concat("(", unsure(sql.Concat(s.End.Order, " < ", s.Start.Order)).Or(result.OddEnd).Maybe, ") IS NOT TRUE")
		}
	}
	if s.AnyStart {
		result.OddStart = unsure(sql.Concat(s.Start.Order, " IS NULL"))
		for _, odd := range s.oddValues(&s.Start) {
			result.OddStart = result.OddStart.Or(unsure(odd))
		}
		result.Good = result.Good.And(sql.Test{Maybe: sql.Concat(sql.Always), Sure: sql.Concat("NOT (", result.OddStart.Maybe, ")")})
	}
	s.Probed = result
	return err
}

// probeBounds extends the summary to all the time that the rows may have.
func (s *prober) probeBounds(ctx context.Context, run sql.Session) error {
	rows, err := s.runProbes(ctx, run)
	slack := s.ZoneSlack()
	starts := s.Within.Intersect(span.Range{Start: table.First, End: table.AfterLast})
	least, greatest := rows[leastStart], rows[greatestStart]
	s.AnyStart = !s.indexed.starts || rows[oddStart].found || s.Starts.Outside || least.Start == span.Min || greatest.Start == span.Min
	switch {
	case s.AnyStart:
	case !least.found:
		return err
	default:
		starts = starts.Intersect(span.Range{Start: least.Start - slack, End: greatest.Start + 1 + slack})
		s.LastStart = greatest.Start
	}
	if starts.Empty() || s.End == nil {
		s.Include(0, span.Min, starts, 1)
		return err
	}
	// An end that can't be read may be any time.
	unknown := func(low, high probedRow) bool { return low.bad && !s.SkipBad || high.bad || high.End == span.Max }
	end, length, open := span.Max, table.AfterLast-table.First, rows[firstOpen]
	// A start before the year 1 is read as later than it is, so the row's length is unknown.
	if s.indexed.lengths && !unknown(rows[shortest], rows[longest]) && rows[longest].Start > table.First {
		length = rows[longest].End - rows[longest].Start + table.Second + slack // a second allows for rounding
		end = min(starts.End+length, table.AfterLast)
	}
	if last := rows[greatestEnd]; s.indexed.ends && !unknown(rows[leastEnd], last) {
		end = min(end, max(last.End+slack, starts.End))
	}
	s.Include(0, span.Min, span.Range{Start: starts.Start, End: end}, length)
	if from := max(open.Start, table.First) - slack; open.found && from < starts.End {
		s.Include(0, span.Min, span.Range{Start: max(from, starts.Start), End: span.Max}, 0)
	}
	return err
}

// probeNotes returns notes on the indexes that would narrow the bounds.
func (s *prober) probeNotes() (notes []string) {
	note := func(format string, args ...any) { notes = append(notes, fmt.Sprintf(format, args...)) }
	if s.AnyStart {
		note("the shard covers all the time that its descriptor allows, since no index on %q gives its range, or some starts are missing or out of range", s.Start.Name)
	}
	if !s.indexed.starts && s.HasIndex && s.Interval == nil && s.Scale(&s.Start, s.Starts) != nil {
		note("%q can't be probed by its start: if a table behind it has no index on that column, make one with CREATE INDEX", s.Name)
	}
	if length := s.length(); length != "" && !s.indexed.lengths {
		where := ""
		if s.View {
			where = " (for a view, on the table behind it)"
		}
		note("no index gives the longest interval, so each read goes through all earlier rows%s: CREATE INDEX ON %s (%s, %s)",
			where, s.ShortRelation(), length, s.Start.Order)
	}
	return notes
}
