package main

import (
	"errors"
	"io"

	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/client"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/console"
)

// output is the flags that say how query, join and sql print their rows.
type output struct {
	format string
	raw    bool
}

func (o *output) define(cmd *cobra.Command) {
	defineFormat(cmd, &o.format, "table", "csv", "jsonl", "parquet")
	cmd.Flags().BoolVar(&o.raw, "raw", false, "in CSV, don't put an apostrophe before text that a spreadsheet would treat as a formula")
}

func (o *output) check() error {
	if o.raw && o.format != "csv" {
		return errors.New("--raw needs --format csv")
	}
	return nil
}

func (o *output) checkTerminal(c *console.Console) error {
	if o.format == "parquet" && console.IsTerminal(c.Out) {
		return errors.New("a terminal can't show Parquet: redirect the output, as in > answer.parquet")
	}
	return nil
}

// printStream prints a stream and its notices, and closes it. It calls printTable for the format table.
func (o *output) printStream(c *console.Console, stream client.Stream, printTable func(io.Reader) error) error {
	defer stream.Close()
	c.Notice(stream.Notices...)
	defer func() { c.Notice(stream.LateNotices()...) }()
	if o.format == "table" {
		return printTable(stream)
	}
	return c.Print(stream)
}
