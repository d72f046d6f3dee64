package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/announce"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/console"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/input"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/memory"
	"github.com/timesplice/timesplice/internal/app/render"
	"github.com/timesplice/timesplice/internal/format/ingest"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

type importCommand struct {
	target  target
	files   input.Files
	dataset string
	options router.ImportOptions
	dryRun  bool
}

func (i *importCommand) define() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import DATASET FILE...",
		Short: "Read CSV, JSON, Excel or Parquet files into sealed shards",
		Long: "Read CSV, TSV, JSON, JSON Lines, .xlsx or Parquet files into sealed shards.\n" +
			"Files may be compressed with gzip or zstd. A folder or a zip archive stands for its files, and - is standard input.\n" +
			"Unless flags name the columns, they are detected from their names and values. Either every row is imported or none is.",
		Example: "  timesplice import trips trips/*.csv.gz --shards 12\n  timesplice import calls - --start began --duration seconds < calls.jsonl",
	}
	f := cmd.Flags()
	f.IntVar(&i.options.Shards, "shards", 0, "cut into at most `K` shards, as even as can be")
	f.IntVar(&i.options.ShardRecords, "shard-records", 0, "cut into the fewest shards of at most `N` records (default 1,000,000, or the server's)")
	f.BoolVar(&i.options.Force, "force", false, "import even into a time range whose shard was removed, and treat that range as empty")
	f.BoolVar(&i.dryRun, "dry-run", false, "show how the first rows of each file would be read, and write nothing")
	defineMemory(cmd, &i.target.memory, "use at most `SIZE` of memory, and sort and plan on disk beyond that")
	defineInput(cmd, &i.files.Options)
	defineChoice(cmd, &i.files.FolderFields, "folder-fields", "`WHICH` key=value folders give fields", "auto", "all", "none")
	i.target.define(cmd)
	return cmd
}

func (i *importCommand) check(cmd *cobra.Command, args []string) error {
	if len(args) < 2 {
		return errors.New("name a dataset and at least one file (- is standard input)")
	}
	i.dataset, i.files.Names, i.target.create = args[0], args[1:], true
	i.files.Memory = explicitMemory(cmd, i.target.memory)
	return errors.Join(router.CheckName(i.dataset), checkGoal(cmd, i.options.Shards, "shard-records"), i.files.Check(), i.target.check(cmd))
}

func (i *importCommand) run(ctx context.Context, c *console.Console) error {
	if i.dryRun {
		return i.preview(ctx, c)
	}
	i.target.memory.LimitHeap()
	relax := memory.CollectEarly()
	defer relax()
	shares := i.target.memory.ForCommand()
	i.options.Memory = shares.ImportPlanning
	batch := ingest.NewBatch(shares.Sorting, memory.SpillDir(i.target.localDir()))
	defer batch.Close()

	// Read the input before opening the target, so that a bad row leaves no trace, and so that
	// a query of the same directory can be piped in without a deadlock on its lock.
	skipped, err := i.files.Read(ctx, c, batch.ReadFile)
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
	err = i.target.use(ctx, c, func(conn connection) (err error) {
		end, err := i.passOverSources(ctx, c, conn)
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, end(err == nil)) }()
		step, importer := "sending", conn.Import
		if conn.local != nil {
			step, importer = "packing", conn.local.Import
		}
		bar := c.Progress(step, false)
		defer bar.Clear()
		i.options.Expected, i.options.Names = batch.Len(), batch.Names
		i.options.Progress = func(done, total int64) { bar.Set(done, max(total, int64(batch.Len()))) }
		return batch.FeedWithKeys(ctx, func(ctx context.Context, sorted, keys iter.Seq[*shardstore.Record]) (err error) {
			i.options.Keys = keys
			outcome, err = importer(ctx, i.dataset, sorted, i.options)
			return err
		})
	})
	if err != nil {
		return err
	}

	c.Notice(outcome.Notices...)
	summary := fmt.Sprintf("imported %s into %s: %s", render.Amount(outcome.Records, "record"), i.dataset, describeShards(outcome))
	if outcome.Unchanged > 0 {
		summary += fmt.Sprintf("; %s there already", humanize.Comma(outcome.Unchanged))
	}
	if n := batch.Repeats(); n > 0 {
		summary += fmt.Sprintf("; %s stored once", render.Amount(n, "repeated row"))
	}
	if skipped > 0 {
		summary += fmt.Sprintf("; %s skipped", render.Amount(skipped, "bad row"))
	}
	c.Say("%s", summary)
	return nil
}

// passOverSources keeps the dataset from serving, in place, the files that are imported into it.
func (i *importCommand) passOverSources(ctx context.Context, c *console.Console, conn connection) (end func(imported bool) error, _ error) {
	dir := i.target.localDir()
	var files []fs.FileInfo
	for _, name := range i.files.Paths {
		info, err := os.Stat(name)
		if name == input.Stdin {
			info, err = os.Stdin.Stat()
		} else if dir == "" {
			dir = servedDirAbove(ctx, conn, name)
		}
		if err == nil && info.Mode().IsRegular() {
			files = append(files, info)
		}
	}
	if dir == "" || files == nil {
		return func(bool) error { return nil }, nil
	}
	names, finish, err := router.BeginImport(ctx, dir, i.dataset, files)
	return func(imported bool) error {
		if imported && names != nil {
			c.Notice(fmt.Sprintf("%s in the dataset's directory will be passed over, so that no row counts twice", render.Amount(len(names), "file")))
		}
		return finish(imported)
	}, err
}

// servedDirAbove returns the data directory of the connection's server if the file lies in it, or else "".
func servedDirAbove(ctx context.Context, conn connection, file string) string {
	for dir, err := filepath.Abs(file); err == nil && dir != filepath.Dir(dir); {
		dir = filepath.Dir(dir)
		if server, ok := announce.Find(dir); ok {
			if health, err := conn.Health(ctx); err == nil && health.Instance == server.Instance {
				return dir
			}
		}
	}
	return ""
}

// previewRows is how many rows of each file --dry-run shows.
const previewRows = 10

// preview prints the first records of each file, without opening the target.
func (i *importCommand) preview(ctx context.Context, c *console.Console) error {
	rows := [][]string{{"file", "line", "id", "start", "end", "fields"}}
	enough := errors.New("enough rows")
	_, err := i.files.Read(ctx, c, func(ctx context.Context, name string, r io.Reader, opts ingest.Options) (ingest.Summary, error) {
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
	// Show the rows before a bad one too, since they may explain it.
	if len(rows) > 1 {
		err = errors.Join(err, render.Rows(c.Out, rows))
	}
	if err == nil {
		c.Say("dry run: up to %d rows of each file were checked, and nothing was written", previewRows)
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
		return "1 shard written, with " + render.Amount(o.Largest, "record")
	}
	return render.Amount(len(o.Shards), "shard") + " written, the largest with " + render.Amount(o.Largest, "record")
}

// defineInput defines the flags that say how to read files.
func defineInput(cmd *cobra.Command, o *ingest.Options) {
	flags := cmd.Flags()
	flags.BoolVar(&o.SkipBad, "skip-bad", false, "count and report bad rows instead of stopping at the first")
	flags.StringVar(&o.Start, "start", "", "the column `COL` of the start; DATE+TIME joins two")
	flags.StringVar(&o.End, "end", "", "the column `COL` of the end, or none")
	flags.StringVar(&o.Duration, "duration", "", "the column `COL` of the duration, instead of --end")
	flags.StringVar(&o.ID, "id", "", "the column `COL` of the id, or none")
	flags.StringVar(&o.TZ, "tz", "", "the time `ZONE` for times without one, or the column that holds it (default UTC)")
	flags.StringVar(&o.DateOrder, "date-order", "", "the `ORDER` in dates such as 03/04/2024: dmy, mdy or ymd")
	flags.StringVar(&o.Layout, "time-format", "", "the `LAYOUT` of times, as for strftime: '%d.%m.%Y %H:%M'")
	flags.StringVar(&o.TimeUnit, "time-unit", "", "the `UNIT` of times that are numbers: s, ms, us, 100ns or ns")
	flags.StringVar(&o.Epoch, "epoch", "", "the `YEAR` or date that numeric times count from (default 1970)")
	flags.StringVar(&o.Header, "header", "", "the number of the `LINE` that names the columns, or none")
	flags.StringVar(&o.Separator, "separator", "", "the `CHAR` between cells, or tab")
	flags.StringVar(&o.Encoding, "encoding", "", "the `NAME` of the text's encoding, such as windows-1250 or shift_jis")
	flags.StringVar(&o.Sheet, "sheet", "", "the `NAME` or number of a workbook's sheet (default the one with times)")
}
