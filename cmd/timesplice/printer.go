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

	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/client"
	"github.com/timesplice/timesplice/internal/app/render"
	"github.com/timesplice/timesplice/internal/app/wire"
)

// printer is the flags that say how records are printed.
type printer struct {
	format string
	raw    bool
}

func (p *printer) define(cmd *cobra.Command) {
	defineFormat(cmd, &p.format, "table", "csv", "jsonl")
	cmd.Flags().BoolVar(&p.raw, "raw", false, "in CSV, put no apostrophe before text that a spreadsheet would run")
}

func (p *printer) check() error {
	if p.raw && p.format != "csv" {
		return errors.New("--raw goes with --format csv")
	}
	return nil
}

// streamer is a method of the client that streams records.
type streamer func(ctx context.Context, dataset string, params url.Values, mediaType string) (client.Stream, error)

func (p *printer) print(ctx context.Context, c *console, open streamer, dataset string, params url.Values) error {
	mediaType := wire.JSONLines
	if p.format != "jsonl" {
		mediaType = wire.CSV // which has the columns of a table, too
		params.Set("raw", strconv.FormatBool(p.raw || p.format == "table"))
	}
	stream, err := open(ctx, dataset, params, mediaType)
	if err != nil {
		return err
	}
	defer stream.Close()
	c.notice(stream.Notices...)
	switch {
	case p.format == "table":
		return printTable(c.out, stream)
	case isTerminal(c.out):
		return printEscaped(c.out, stream)
	}
	_, err = io.Copy(c.out, stream)
	return err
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
