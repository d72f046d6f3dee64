package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/client"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/console"
	"github.com/timesplice/timesplice/internal/app/render"
	"github.com/timesplice/timesplice/internal/app/wire"
)

type shardsCommand struct {
	target  target
	dataset string // empty for all
	format  string
}

// namedListing is the shards of one dataset.
type namedListing struct {
	Name string `json:"name"`
	wire.Listing
}

func (s *shardsCommand) define() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "shards [DATASET]",
		Short:   "List the shards of one dataset or of all, the entries that were rejected, and the fields or the labels",
		Example: "  timesplice shards\n  timesplice shards trips --server http://127.0.0.1:7480 --format json",
	}
	defineFormat(cmd, &s.format, "table", "json")
	s.target.define(cmd)
	return cmd
}

func (s *shardsCommand) check(cmd *cobra.Command, args []string) (err error) {
	if len(args) > 0 {
		s.dataset, err = oneDataset(args)
	}
	return errors.Join(err, s.target.check(cmd))
}

func (s *shardsCommand) run(ctx context.Context, c *console.Console) error {
	return s.target.use(ctx, c, func(conn connection) error {
		if s.dataset != "" {
			listing, err := list(ctx, conn, s.dataset)
			if err != nil {
				return err
			}
			return s.print(c, listing, namedListing{s.dataset, listing})
		}

		datasets, err := conn.Datasets(ctx)
		if err != nil {
			return err
		}
		listings := []namedListing{}
		for _, d := range datasets {
			// One broken dataset doesn't hide the others.
			if listing, err := list(ctx, conn, d.Name); err == nil {
				listings = append(listings, namedListing{d.Name, listing})
			} else if ctx.Err() == nil {
				c.Say("%s: %v", d.Name, err)
			}
		}
		err = s.print(c, map[string]any{"datasets": listings}, listings...)
		if failed := len(datasets) - len(listings); err == nil && failed > 0 {
			err = fmt.Errorf("%s could not be listed", render.Amount(failed, "dataset"))
		}
		return err
	})
}

// list returns a dataset's listing. If the types are slow to come it waits for them, unless a
// shard is down: then the user needs the listing at once.
func list(ctx context.Context, conn connection, dataset string) (wire.Listing, error) {
	listing, err := client.Get[wire.Listing](ctx, conn.Client, dataset, "shards", nil)
	if listing.FieldsFault == wire.TypesPending && !slices.ContainsFunc(listing.Shards, func(s wire.Shard) bool { return !s.Healthy }) {
		return client.Get[wire.Listing](ctx, conn.Client, dataset, "shards", url.Values{"fields": {"true"}})
	}
	return listing, err
}

// print writes document as JSON, or the same listings as a table.
func (s *shardsCommand) print(c *console.Console, document any, listings ...namedListing) error {
	if s.format == "json" {
		return render.IndentedJSON(c.Out, document)
	}
	rows := [][]string{{"dataset", "name", "kind", "state", "origin", "start", "end", "records", "size", "rollover"}}
	hasChoice := false
	for _, l := range listings {
		withoutStats := 0
		for _, shard := range l.Shards {
			if shard.Format > 0 && !shard.Statistics {
				withoutStats++
			}
			records, size := strconv.FormatInt(shard.Records, 10), humanize.IBytes(uint64(shard.Bytes))
			if shard.State == "external" && shard.Bytes == 0 { // a foreign store reports zero for a size that it doesn't know
				size = "-"
				if shard.Records == 0 {
					records = "-"
				}
			}
			if shard.LateChanges > 0 {
				records += fmt.Sprintf(" (%d late)", shard.LateChanges)
			}
			if shard.Archive != "" { // the stub's name is no place where the records are
				shard.Name, shard.State = shard.Archive, "archived"
			}
			if shard.Fault != "" {
				shard.State += " (down)"
				c.Notice(fmt.Sprintf("%s/%s doesn't answer: %s", l.Name, shard.Name, shard.Fault))
			}
			for _, note := range shard.Notes {
				c.Notice(fmt.Sprintf("%s/%s: %s", l.Name, shard.Name, note))
			}
			rows = append(rows, []string{
				l.Name, shard.Name, shard.Kind, shard.State, shard.Origin,
				shard.Start.String(), shard.End.String(), records, size, describeForecast(shard.Forecast, time.Now()),
			})
			if shard.Choice != nil {
				hasChoice, rows[len(rows)-1] = true, append(rows[len(rows)-1], shard.Choice.String())
			}
		}
		if withoutStats > 0 {
			c.Notice(fmt.Sprintf("%s: shards of format 1 without statistics: %d; rebalance upgrades those that this node wrote", l.Name, withoutStats))
		}
		rows = append(rows, unservedRows(c, l)...)
		for _, notice := range l.Notices {
			c.Notice(l.Name + ": " + notice)
		}
		if len(l.Shards)+len(l.Rejected)+len(l.Lost) == 0 {
			c.Notice(l.Name + " has no shards")
		}
	}
	if hasChoice {
		rows[0] = append(rows[0], "choice")
	}
	further := func(rows [][]string, header ...string) error {
		if rows == nil {
			return nil
		}
		return render.Rows(c.Out, append([][]string{nil, header}, rows...))
	}
	return cmp.Or(
		render.Rows(c.Out, rows),
		further(fieldRows(c, listings), "field", "type", "source", "details"),
		further(labelRows(listings), "dataset", "shards", "external labels", "series get", "replica group", "resolution"),
		further(verdictRows(listings), "dataset", "external label", "kept", "why"))
}

// fieldRows lists the datasets' fields, and gives the doubts about them as notices.
func fieldRows(c *console.Console, listings []namedListing) (rows [][]string) {
	for _, l := range listings {
		notices := l.FieldsNotices
		if l.FieldsFault != "" {
			notices = append(notices, "its fields can't be listed: "+l.FieldsFault)
		}
		for _, part := range [][2]string{{"id", "text"}, {"start", "time"}, {"end", "time"}} {
			if names := l.Aliases[part[0]]; names != nil {
				rows = append(rows, []string{l.Name + "." + part[0], part[1], "record", describeField(wire.Field{Aliases: names})})
			}
		}
		for _, f := range l.Fields {
			rows = append(rows, []string{l.Name + "." + f.Name, f.Type.String(), string(f.Source), describeField(f)})
			if remark := cmp.Or(f.Doubt, f.Notice); remark != "" {
				notices = append(notices, remark)
			}
		}
		for _, notice := range notices {
			c.Notice(l.Name + ": " + notice)
		}
	}
	return rows
}

// describeField returns text such as "also cost, Cost; written as 1.300,25".
func describeField(f wire.Field) string {
	names := slices.Compact(slices.Sorted(slices.Values(slices.Concat(f.Aliases, f.Stored))))
	var details []string
	for _, detail := range [][2]string{
		{"also ", strings.Join(slices.DeleteFunc(names, func(name string) bool { return name == f.Name }), ", ")},
		{"written as ", f.Notation}, {"dates as ", f.DateOrder}, {"in ", f.TZ},
	} {
		if detail[1] != "" {
			details = append(details, detail[0]+detail[1])
		}
	}
	if f.Doubt != "" {
		details = append(details, "in doubt")
	}
	return strings.Join(details, "; ")
}

// unservedRows lists the entries that aren't served, and gives their causes as notices.
func unservedRows(c *console.Console, l namedListing) (rows [][]string) {
	listed := map[string]bool{}
	add := func(state string, s wire.Shard) {
		listed[s.Name] = true
		rows = append(rows, []string{l.Name, s.Name, s.Kind, state, s.Origin, s.Start.String(), s.End.String()})
	}
	for _, s := range l.Lost {
		add("rejected (unread)", s)
		c.Notice(fmt.Sprintf("%s/%s is rejected, and reads of its time fail: %s", l.Name, s.Name, s.Fault))
	}
	for _, s := range l.Arriving { // the listing's own notices explain these
		add("rejected (arriving)", s)
	}
	for _, entry := range l.Rejected {
		if !listed[entry.Name] {
			rows = append(rows, []string{l.Name, entry.Name, "", "rejected"})
			c.Notice(fmt.Sprintf("%s/%s is rejected: %s", l.Name, entry.Name, entry.Reason))
		}
	}
	return rows
}

// describeForecast returns text such as "41% of 1,000,000; in 3.5 hours".
func describeForecast(f *wire.Forecast, now time.Time) string {
	if f == nil {
		return ""
	}
	text := fmt.Sprintf("%d%% of %s", int(100*f.Fill+1e-9), humanize.Comma(f.Limit))
	switch {
	case f.RollsAt == span.Max:
		return text
	case f.RollsAt.Time().Sub(now) < time.Second:
		text += "; due"
	default:
		text += "; in " + render.Roughly(float64(f.RollsAt-span.FromTime(now)))
	}
	if f.CutAt != nil {
		text += ", cut at " + f.CutAt.String()
	}
	return text
}
