package main

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/console"
	"github.com/timesplice/timesplice/internal/app/wire"
)

// selection is the flags that select records.
type selection struct {
	bounds map[string]*[]string // each value of --from, --to and --at
	where  []string

	// Set by check.
	params  url.Values
	notices []string
}

func (s *selection) define(cmd *cobra.Command) {
	f := cmd.Flags()
	s.bounds = map[string]*[]string{
		"from": f.StringArray("from", nil, "the time `T` at which the range starts (default unbounded)"),
		"to":   f.StringArray("to", nil, "the time `T` before which the range ends (default unbounded)"),
		"at":   f.StringArray("at", nil, "the single instant `T`, instead of --from and --to"),
	}
	f.StringArrayVar(&s.where, "where", nil, "a condition `EXPR`: FIELD OP VALUE with =, !=, <, <=, > or >=; may be repeated")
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
	_, err := wire.ParseQuery(s.params, time.Now())
	return err
}

// printer is the flags that say how records are printed.
type printer struct {
	format string
	raw    bool
}

func (p *printer) define(cmd *cobra.Command) {
	defineFormat(cmd, &p.format, "table", "csv", "jsonl")
	cmd.Flags().BoolVar(&p.raw, "raw", false, "in CSV, don't put an apostrophe before text that a spreadsheet would treat as a formula")
}

func (p *printer) check() error {
	if p.raw && p.format != "csv" {
		return errors.New("--raw needs --format csv")
	}
	return nil
}

// print prints the records that a route of the dataset streams.
func (p *printer) print(ctx context.Context, c *console.Console, conn connection, dataset, route string, params url.Values) error {
	mediaType := wire.JSONLines
	if p.format != "jsonl" {
		mediaType = wire.CSV // a table is made from CSV too
		params.Set("raw", strconv.FormatBool(p.raw || p.format == "table"))
	}
	stream, err := conn.Stream(ctx, dataset, route, params, mediaType)
	if err != nil {
		return err
	}
	defer stream.Close()
	c.Notice(stream.Notices...)
	if p.format == "table" {
		return c.PrintTable(stream)
	}
	return c.Print(stream)
}
