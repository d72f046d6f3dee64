package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/config"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/console"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/input"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/memory"
	"github.com/timesplice/timesplice/internal/app/render"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/format/ingest"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/splitplan"
)

type planCommand struct {
	target  target
	files   input.Files
	dataset string // empty for files
	query   wire.PlanQuery
	format  render.PlanFormat
}

func (p *planCommand) define() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "plan (FILE... | --dataset NAME) (--shards K | --max-records N)",
		Short: "Find the cuts in time that make the largest shard as small as it can be",
		Long: "Find the cuts in time that make the largest shard as small as it can be. Nothing is changed.\n" +
			"Files are read as by import, and need no data directory.",
		Example: "  timesplice plan trips/*.csv.gz --shards 12\n" +
			"  timesplice plan --dataset trips --max-records 20000 --format svg > plan.svg\n" +
			"  timesplice plan orders.csv --shards 24 --format postgres --table orders --column placed_at | psql",
	}
	f := cmd.Flags()
	defineGoal(cmd, &p.query.Goal)
	f.StringVar(&p.dataset, "dataset", "", "plan for the dataset `NAME` instead of files")
	f.BoolVar(&p.query.ByStart, "by-start", false, "count each record only at its start, as --format postgres does")
	defineFormat(cmd, &p.format.Name, "table", "json", "svg", "postgres")
	f.StringVar(&p.format.SQL.Schema, "schema", "", "for postgres, the `NAME` of the schema (default the current one)")
	f.StringVar(&p.format.SQL.Table, "table", "", "for postgres, the `NAME` of the table (default the dataset's, or records)")
	f.StringVar(&p.format.SQL.Column, "column", "", "for postgres, the `NAME` of the start's column (default start)")
	defineMemory(cmd, &p.target.memory, "use at most `SIZE` of memory, and plan on disk beyond that")
	defineInput(cmd, &p.files.Options)
	p.target.define(cmd)
	return cmd
}

func (p *planCommand) check(cmd *cobra.Command, args []string) error {
	p.files.Memory = explicitMemory(cmd, p.target.memory)
	p.files.Names, p.query = args, p.format.Complete(p.query)
	var source error
	switch given := cmd.Flags().Changed; {
	case given("dataset") == (len(args) > 0):
		return errors.New("name either files (- is standard input) or a dataset with --dataset")
	case !given("shards") && !given("max-records"):
		return errors.New("give --shards or --max-records")
	case given("dataset") && p.files.HasOptions():
		return errors.New("the flags that say how to read files don't go with --dataset")
	case given("dataset"):
		source = errors.Join(router.CheckName(p.dataset), p.target.check(cmd))
	case config.Typed(cmd.Flags().Lookup("server")):
		return errors.New("--server needs --dataset: files are always planned locally")
	case len(args) == 1 && p.isDataset(args[0]):
		return fmt.Errorf("there is no file %s: for the dataset, give --dataset %[1]s", args[0])
	default:
		source = p.files.Check()
	}
	return errors.Join(checkGoal(cmd, p.query.Goal.Shards, "max-records"), p.format.Check(), source)
}

// isDataset reports whether name is a dataset in the data directory, and not a file.
func (p *planCommand) isDataset(name string) bool {
	_, asFile := os.Stat(name)
	_, asDataset := os.Stat(filepath.Join(p.target.dir, name))
	return name != input.Stdin && asFile != nil && asDataset == nil
}

func (p *planCommand) run(ctx context.Context, c *console.Console) (err error) {
	p.target.memory.LimitHeap()
	var plan *wire.Plan
	subject := p.dataset
	if p.dataset != "" {
		err = p.target.use(ctx, c, func(conn connection) (err error) {
			plan, err = conn.Plan(ctx, p.dataset, p.query)
			return err
		})
	} else {
		p.format.SQL.Table = cmp.Or(p.format.SQL.Table, "records")
		subject = filepath.Base(input.DisplayName(p.files.Names[0]))
		if more := len(p.files.Names) - 1; more > 0 {
			subject += " and " + render.Amount(more, "more file")
		}
		plan, err = p.planFiles(ctx, c)
	}
	if err != nil {
		return err
	}
	c.Notice(plan.Notices...)
	text, err := p.format.Render(plan, subject, false)
	if err == nil {
		_, err = c.Out.Write(text)
	}
	return err
}

// planFiles plans from the files, keeping only each row's extent.
func (p *planCommand) planFiles(ctx context.Context, c *console.Console) (*wire.Plan, error) {
	extents := splitplan.NewBuilder(ctx, p.target.memory.ForCommand().Planning, memory.SpillDir(""))
	defer extents.Close()
	add := func(r *shardstore.Record, _ int) error {
		if p.query.ByStart {
			return extents.Add(span.At(r.Start))
		}
		return extents.Add(r.Extent())
	}
	skipped, err := p.files.Read(ctx, c, func(ctx context.Context, name string, r io.Reader, opts ingest.Options) (ingest.Summary, error) {
		return ingest.Read(ctx, name, r, opts, add)
	})
	if err != nil {
		return nil, err
	}
	if skipped > 0 {
		c.Notice("the plan leaves out " + render.Amount(skipped, "bad row"))
	}
	report, err := extents.Report(p.query.Goal)
	if err != nil {
		return nil, err
	}
	if extents.Spilled() {
		c.Notice("the input exceeds --memory, so it was sorted on disk; the plan is the same")
	}
	return p.query.Answer(report)
}
