package main

import (
	"bufio"
	"context"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/internal/render"
	"github.com/timesplice/timesplice/internal/wire"
)

type queryCommand struct {
	target     target
	dataset    string
	where      []string
	limit      int
	format     string
	count, raw bool
	params     url.Values
}

func (q *queryCommand) define() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "query DATASET",
		Short: "Print the records that overlap a range",
		Long: "Print the records that overlap the range [from, to), ordered by start and id.\n" +
			"A time is RFC 3339, a date, Unix seconds or relative, such as now-2h.",
		Example: "  timesplice query trips --at 2023-01-10T07:30:00Z\n  timesplice query trips --from 2022-01-01 --to 2022-02-01 --where 'duration>600' --count",
	}
	f := cmd.Flags()
	f.String("from", "", "the time `T` at which the range starts (default unbounded)")
	f.String("to", "", "the time `T` before which the range ends (default unbounded)")
	f.String("at", "", "the one instant `T`, instead of --from and --to")
	f.StringArrayVar(&q.where, "where", nil, "a condition `EXPR`: FIELD OP VALUE with =, !=, <, <=, > or >=; may be repeated")
	f.BoolVar(&q.count, "count", false, "print the number of matches alone")
	f.IntVar(&q.limit, "limit", 0, "print at most `N` records (default all)")
	f.StringVar(&q.format, "format", "table", "the output `FORMAT`: table, csv or jsonl")
	f.BoolVar(&q.raw, "raw", false, "in CSV, put no apostrophe before text that a spreadsheet would run")
	q.target.define(cmd)
	return cmd
}

func (q *queryCommand) check(cmd *cobra.Command, args []string) (err error) {
	if q.dataset, err = oneDataset(args); err != nil {
		return err
	}
	switch {
	case q.count && cmd.Flags().Changed("limit"):
		return errors.New("give --count or --limit, not both")
	case q.raw && q.format != "csv":
		return errors.New("--raw goes with --format csv")
	}
	q.params = url.Values{"where": q.where}
	for _, name := range []string{"from", "to", "at"} {
		if flag := cmd.Flags().Lookup(name); flag.Changed {
			q.params.Set(name, flag.Value.String())
		}
	}
	if q.limit > 0 {
		q.params.Set("limit", strconv.Itoa(q.limit))
	}
	_, err = wire.ParseQuery(q.params, time.Now())
	return errors.Join(err, checkPositive(cmd, "limit"), checkChoice("format", q.format, "table", "csv", "jsonl"), q.target.check(cmd))
}

func (q *queryCommand) run(ctx context.Context, c *console) error {
	return q.target.use(ctx, c, func(conn connection) error {
		if q.count {
			n, err := conn.Count(ctx, q.dataset, q.params)
			if err == nil {
				_, err = fmt.Fprintln(c.out, n)
			}
			return err
		}

		mediaType := wire.JSONLines
		if q.format != "jsonl" {
			mediaType = wire.CSV // which has the columns of a table, too
			q.params.Set("raw", strconv.FormatBool(q.raw || q.format == "table"))
		}
		stream, err := conn.Stream(ctx, q.dataset, q.params, mediaType)
		if err != nil {
			return err
		}
		defer stream.Close()
		switch {
		case q.format == "table":
			return printTable(c.out, stream)
		case isTerminal(c.out):
			return printEscaped(c.out, stream)
		}
		_, err = io.Copy(c.out, stream)
		return err
	})
}

func printTable(w io.Writer, stream io.Reader) error {
	table, rows := render.NewTable(w), csv.NewReader(stream)
	rows.ReuseRecord = true
	for {
		row, err := rows.Read()
		if errors.Is(err, io.EOF) {
			return table.Flush()
		} else if err != nil {
			return err
		}
		if err := table.Row(row...); err != nil {
			return err
		}
	}
}

// printEscaped copies lines to a terminal, which must not obey what they hold.
func printEscaped(w io.Writer, stream io.Reader) error {
	lines := bufio.NewReader(stream)
	for {
		line, err := lines.ReadString('\n')
		if errors.Is(err, io.EOF) { // every line of a stream has its line end
			return nil
		} else if err != nil {
			return err
		}
		if _, err := fmt.Fprintln(w, render.Printable(strings.TrimSuffix(line, "\n"))); err != nil {
			return err
		}
	}
}
