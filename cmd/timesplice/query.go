package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/client"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/console"
	"github.com/timesplice/timesplice/internal/app/render"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/router"
)

type queryCommand struct {
	target target
	selection
	dataset string
	limit   int
	count   bool
	explain bool
}

func (q *queryCommand) define() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "query DATASET",
		Short: "Print the records that overlap a range",
		Long: "Print the records that overlap the range [from, to), ordered by start and id.\n" +
			"A time is RFC 3339, a date, Unix seconds or milliseconds, or relative, such as now-2h.",
		Example: "  timesplice query trips --at 2023-01-10T07:30:00Z\n" +
			"  timesplice query trips --from 2022-01-01 --to 2022-02-01 --where 'duration>600' --count\n" +
			"  timesplice query trips --by start --from 2024-01-01 --filter 'member OR fare>20' --select fare --order desc --limit 10\n" +
			"  timesplice query trips --from now-7d --explain",
	}
	q.defineFilter(cmd)
	f := cmd.Flags()
	f.BoolVar(&q.count, "count", false, "print only the number of matching records")
	f.IntVar(&q.limit, "limit", 0, "print at most `N` records (default all)")
	f.BoolVar(&q.explain, "explain", false, "print each shard's rows and time instead of the answer")
	q.output.define(cmd)
	q.target.define(cmd)
	return cmd
}

func (q *queryCommand) check(cmd *cobra.Command, args []string) (err error) {
	if q.dataset, err = oneDataset(args); err != nil {
		return err
	}
	if q.count && cmd.Flags().Changed("limit") {
		return errors.New("give --count or --limit, not both")
	}
	if q.count && (q.fields != nil || q.order != "") {
		return errors.New("--count takes no --select or --order")
	}
	if q.explain && (cmd.Flags().Changed("format") || q.limit > maxExplained) {
		return fmt.Errorf("--explain takes no --format, and a --limit of at most %d", maxExplained)
	}
	err = q.selection.check()
	if q.limit > 0 {
		q.params.Set("limit", strconv.Itoa(q.limit))
	}
	return errors.Join(err, checkPositive(cmd, "limit"), q.target.check(cmd))
}

func (q *queryCommand) run(ctx context.Context, c *console.Console) error {
	c.Notice(q.notices...)
	return q.target.use(ctx, c, func(conn connection) error {
		if q.explain {
			return q.printExplanation(ctx, c, conn)
		}
		if q.count {
			reply, err := conn.Count(ctx, q.dataset, q.params)
			if err == nil {
				c.Notice(reply.Notices...)
				_, err = fmt.Fprintln(c.Out, reply.Count)
			}
			return err
		}
		return q.print(ctx, c, conn, q.dataset, "records")
	})
}

// maxExplained is the size of the largest page. --explain reads a page, because a stream has no statistics.
const maxExplained = 100_000

// printExplanation runs the query, and prints each shard's work instead of the answer.
func (q *queryCommand) printExplanation(ctx context.Context, c *console.Console, conn connection) error {
	route := "count"
	if !q.count {
		route = "records"
		q.params.Set("limit", strconv.Itoa(cmp.Or(q.limit, maxExplained)))
	}
	q.params.Set("explain", "true")
	reply, err := client.Get[struct {
		wire.QueryStats
		Count   int64
		Records []struct{} // only their number matters
		Next    *string
	}](ctx, conn.Client, q.dataset, route, q.params)
	if err != nil || reply.Explain == nil {
		return cmp.Or(err, errors.New("the server's reply has no statistics: upgrade the server to use --explain"))
	}
	c.Notice(reply.Notices...)
	report := reply.Explain
	rows := [][]string{{"shard", "kind", "rows", "time"}}
	for _, shard := range report.Shards {
		rows = append(rows, []string{shard.Name, shard.Kind, strconv.FormatInt(shard.Rows, 10), describeSeconds(shard.Seconds)})
	}
	if err := render.Rows(c.Out, rows); err != nil {
		return err
	}
	if reply.Next != nil && len(reply.Records) != q.limit {
		c.Notice("only the first page was read: narrow the range, or add --count")
	}
	c.Say("%s in %s: %s asked, and %d skipped", render.Amount(reply.Count+int64(len(reply.Records)), "record"),
		describeSeconds(report.Seconds), render.Amount(len(report.Shards), "shard"), report.Skipped)
	return nil
}

func describeSeconds(seconds float64) string {
	return time.Duration(seconds * float64(time.Second)).Round(time.Microsecond).String()
}

type joinCommand struct {
	target target
	selection
	dataset                  string
	otherWhere, otherFilters []string
	top                      int
}

func (j *joinCommand) define() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "join DATASET OTHER",
		Short: "Count, for each record, the records of another dataset that overlap it",
		Long: "Print the records of DATASET, each with the number of records of OTHER that overlap it.\n" +
			"The range, --where and --filter apply only to DATASET. In a join of a dataset with itself, each record counts itself.",
		Example: "  timesplice join outages trips --top 10\n  timesplice join calls calls --from 2024-03-01 --format csv",
	}
	cmd.Flags().IntVar(&j.top, "top", 0, "print the `K` records with the highest counts (default all, by start and id)")
	j.defineFilter(cmd)
	cmd.Flags().StringArrayVar(&j.otherWhere, "other-where", nil, "a condition `EXPR` on the records of OTHER; may be repeated")
	cmd.Flags().StringArrayVar(&j.otherFilters, "other-filter", nil, "a `CONDITION` in SQL on the records of OTHER")
	j.output.define(cmd)
	j.target.define(cmd)
	return cmd
}

func (j *joinCommand) check(cmd *cobra.Command, args []string) error {
	if len(args) != 2 {
		return fmt.Errorf("name two datasets, or one twice, not %d", len(args))
	}
	if j.top > router.MaxBatchRanges {
		return fmt.Errorf("--top must be at most %d, not %d", router.MaxBatchRanges, j.top)
	}
	if _, err := wire.ParseFilter(j.otherWhere); err != nil {
		return fmt.Errorf("other-%w", err)
	}
	err := j.selection.check()
	j.dataset, j.params["with"], j.params["other_where"] = args[0], args[1:], j.otherWhere
	if j.top > 0 {
		j.params.Set("top", strconv.Itoa(j.top))
	}
	return errors.Join(router.CheckName(args[0]), router.CheckName(args[1]), err,
		j.setFilter("other_filter", j.otherFilters), checkPositive(cmd, "top"), j.target.check(cmd))
}

func (j *joinCommand) run(ctx context.Context, c *console.Console) error {
	c.Notice(j.notices...)
	return j.target.use(ctx, c, func(conn connection) error {
		return j.print(ctx, c, conn, j.dataset, "join")
	})
}

// selection is the flags of query and join that select records and say how to print them.
type selection struct {
	bounds          map[string]*[]string // each value of --from, --to and --at
	where           []string
	filters, fields []string
	by, order       string
	output

	// These are set by check.
	params  url.Values
	notices []string
}

func (s *selection) defineFilter(cmd *cobra.Command) {
	f := cmd.Flags()
	s.bounds = map[string]*[]string{
		"from": f.StringArray("from", nil, "the time `T` at which the range starts (default unbounded)"),
		"to":   f.StringArray("to", nil, "the time `T` before which the range ends (default unbounded)"),
		"at":   f.StringArray("at", nil, "the single instant `T`, instead of --from and --to"),
	}
	f.StringArrayVar(&s.where, "where", nil, "a condition `EXPR`: FIELD OP VALUE with =, !=, <, <=, > or >=; may be repeated")
	f.StringArrayVar(&s.filters, "filter", nil, "a `CONDITION` in SQL, such as \"town = 'Oslo' OR minutes > 30\"")
	defineChoice(cmd, &s.by, "by", "the `PART` of a record that must lie in the range, by default the first", "overlap", "start", "end")
	f.StringArrayVar(&s.fields, "select", nil, "print only these `FIELDS`, separated by commas")
	defineChoice(cmd, &s.order, "order", "the `ORDER` by start and id, by default the first", "asc", "desc")
}

func (s *selection) check() error {
	s.params = url.Values{"where": s.where}
	for _, name := range []string{"from", "to", "at"} {
		values := *s.bounds[name]
		if len(values) > 0 {
			s.params.Set(name, values[len(values)-1])
		}
		if len(values) > 1 {
			s.notices = append(s.notices, fmt.Sprintf("--%s is given %d times, and only the last counts: %s", name, len(values), s.params.Get(name)))
		}
	}
	// A parameter is sent only if it is given, since an older server would refuse it.
	for name, value := range map[string]string{"by": s.by, "order": s.order, "select": strings.Join(s.fields, ",")} {
		if value != "" {
			s.params.Set(name, value)
		}
	}
	_, err := wire.ParseQuery(s.params, time.Now())
	return errors.Join(err, s.setFilter("filter", s.filters), s.output.check())
}

// setFilter refuses a repeated flag, of which pflag would silently keep the last.
func (s *selection) setFilter(name string, conditions []string) error {
	if s.params[name] = conditions; len(conditions) > 1 {
		return fmt.Errorf("--%s is given %d times: join the conditions with AND", strings.ReplaceAll(name, "_", "-"), len(conditions))
	}
	return nil
}

// print prints the records that a route of the dataset streams.
func (s *selection) print(ctx context.Context, c *console.Console, conn connection, dataset, route string) error {
	if err := s.checkTerminal(c); err != nil {
		return err
	}
	mediaType := cmp.Or(wire.MediaType(s.format), wire.CSV) // a table is made from CSV
	switch mediaType {
	case wire.CSV:
		s.params.Set("raw", strconv.FormatBool(s.raw || s.format == "table"))
	case wire.Parquet:
		s.params.Set("format", s.format) // an older server would ignore it in Accept
	}
	stream, err := conn.Stream(ctx, dataset, route, s.params, mediaType)
	if err != nil {
		return err
	}
	return s.printStream(c, stream, c.PrintTable)
}
