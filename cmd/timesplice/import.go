package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"runtime/debug"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/render"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/format/ingest"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

type importCommand struct {
	target  target
	files   files
	dataset string
	options router.ImportOptions
	memory  memory
	dryRun  bool
}

func (i *importCommand) define() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import DATASET FILE...",
		Short: "Read CSV, JSON, Excel or Parquet files into sealed shards",
		Long: "Read CSV, TSV, JSON, JSON Lines, .xlsx or Parquet files into sealed shards.\n" +
			"Files may be compressed with gzip or zstd, and - is standard input.\n" +
			"Columns that no flag names are found from names and values. Either every row is imported or none is.",
		Example: "  timesplice import trips trips/*.csv.gz --shards 12\n  timesplice import calls - --start began --duration seconds < calls.jsonl",
	}
	f := cmd.Flags()
	f.IntVar(&i.options.Shards, "shards", 0, "cut into at most `K` shards, as even as can be")
	f.IntVar(&i.options.ShardRecords, "shard-records", 0, "cut into the fewest shards of at most `N` records (default 1,000,000, or the server's)")
	f.BoolVar(&i.options.Force, "force", false, "start afresh any time whose shard was removed")
	f.BoolVar(&i.dryRun, "dry-run", false, "show how the first rows of each file would be read, and write nothing")
	i.memory.define(cmd, "sort and plan on disk what doesn't fit in `SIZE`")
	i.files.define(cmd)
	i.target.define(cmd)
	return cmd
}

func (i *importCommand) check(cmd *cobra.Command, args []string) error {
	switch {
	case len(args) < 2:
		return errors.New("name a dataset and at least one file (- is standard input)")
	case cmd.Flags().Changed("shards") && cmd.Flags().Changed("shard-records"):
		return errors.New("give --shards or --shard-records, not both")
	case i.options.Shards > wire.MaxBuckets:
		return fmt.Errorf("--shards is at most %d, not %d", wire.MaxBuckets, i.options.Shards)
	}
	i.dataset, i.files.names, i.target.create = args[0], args[1:], true
	i.files.memory = i.memory.ifGiven(cmd)
	return errors.Join(router.CheckName(i.dataset), checkPositive(cmd, "shards", "shard-records"), i.files.check(), i.target.check(cmd))
}

func (i *importCommand) run(ctx context.Context, c *console) error {
	if i.dryRun {
		return i.preview(ctx, c)
	}
	i.memory.limitHeap()
	if size, _ := i.files.size(); size >= hugeInput { // reading repeats the error
		preferHugePages(min(5*size/2, int64(i.memory)))
	}
	relax := collectEarly()
	defer relax()
	i.target.memory, i.options.Memory = i.memory, i.memory.forPlanningAnImport()
	batch := ingest.NewBatch(i.memory.forSorting(), spillDir(i.target.localDir()))
	defer batch.Close()

	// Reading comes first, so that a bad row leaves no trace, and so that a query
	// of the same directory can be piped in without both waiting for its lock.
	skipped, err := i.files.read(ctx, c, batch.ReadFile)
	if batch.Spilled() {
		relax()
	}
	if err == nil {
		err = batch.Sort(ctx)
	}
	if err != nil {
		return fmt.Errorf("%w; nothing was imported", err)
	}

	var outcome router.Outcome
	err = i.target.use(ctx, c, func(conn connection) error {
		step, importer := "sending", conn.Import
		if conn.local != nil {
			step, importer = "packing", conn.local.Import
		}
		bar := c.progress(step, false)
		defer bar.clear()
		i.options.Expected = batch.Len()
		i.options.Progress = func(done, total int64) { bar.set(done, max(total, int64(batch.Len()))) }
		return batch.Feed(ctx, func(ctx context.Context, sorted iter.Seq[*shardstore.Record]) (err error) {
			outcome, err = importer(ctx, i.dataset, sorted, i.options)
			return err
		})
	})
	if err != nil {
		return err
	}

	c.notice(outcome.Notices...)
	summary := fmt.Sprintf("imported %s into %s: %s", amount(outcome.Records, "record"), i.dataset, describeShards(outcome))
	if outcome.Unchanged > 0 {
		summary += fmt.Sprintf("; %s there already", humanize.Comma(outcome.Unchanged))
	}
	if n := batch.Repeats(); n > 0 {
		summary += fmt.Sprintf("; %s stored once", amount(n, "repeated row"))
	}
	if skipped > 0 {
		summary += fmt.Sprintf("; %s skipped", amount(skipped, "bad row"))
	}
	c.say("%s", summary)
	return nil
}

// hugeInput is the least input for which huge pages pay.
const hugeInput = 16 << 20

// collectEarly has garbage collected often, until relax is called. That suits a
// heap full of sorted rows: they hold no pointers, so to use memory again costs
// less than to have the system page in more. GOGC, if set, has the last word.
func collectEarly() (relax func()) {
	if os.Getenv("GOGC") != "" {
		return func() {}
	}
	usual := debug.SetGCPercent(12)
	return func() { debug.SetGCPercent(usual) }
}

// previewRows is how many rows of each file --dry-run shows.
const previewRows = 10

// preview prints the first records of each file, and leaves the target alone.
func (i *importCommand) preview(ctx context.Context, c *console) error {
	rows := [][]string{{"file", "line", "id", "start", "end", "fields"}}
	enough := errors.New("enough rows")
	_, err := i.files.read(ctx, c, func(ctx context.Context, name string, r io.Reader, opts ingest.Options) (ingest.Summary, error) {
		limit := len(rows) + previewRows
		summary, err := ingest.Read(ctx, name, r, opts, func(rec *shardstore.Record, line int) error {
			if rows = append(rows, append([]string{name, strconv.Itoa(line)}, describeRecord(rec)...)); len(rows) == limit {
				return enough
			}
			return nil
		})
		if errors.Is(err, enough) {
			err = nil
		}
		return summary, err
	})
	// The rows before a bad one are shown too: they may tell what went wrong.
	if len(rows) > 1 {
		err = errors.Join(err, render.Rows(c.out, rows))
	}
	if err == nil {
		c.say("dry run: up to %d rows of each file were checked, and nothing was written", previewRows)
	}
	return err
}

// describeRecord returns the id, the start, the end and the fields.
func describeRecord(r *shardstore.Record) []string {
	end := r.End.String()
	switch r.End {
	case r.Start:
		end = "(point)"
	case span.Max:
		end = "(open)"
	}
	fields := make([]string, len(r.Fields))
	for i, f := range r.Fields {
		fields[i] = f.Name + "=" + f.Value
		if f.Type == shardstore.Text {
			fields[i] = f.Name + "=" + strconv.Quote(f.Value)
		}
	}
	return []string{cmp.Or(r.ID, "(from content)"), r.Start.String(), end, strings.Join(fields, " ")}
}

func describeShards(o router.Outcome) string {
	switch len(o.Shards) {
	case 0:
		return "no shard written"
	case 1:
		return "1 shard written, with " + amount(o.Largest, "record")
	}
	return amount(len(o.Shards), "shard") + " written, the largest with " + amount(o.Largest, "record")
}
