package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/config"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/console"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/input"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/memory"
	"github.com/timesplice/timesplice/internal/app/planner"
	"github.com/timesplice/timesplice/internal/app/render"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/base/suggest"
	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/internal/format/ingest"
	"github.com/timesplice/timesplice/internal/format/ingest/extsort"
	"github.com/timesplice/timesplice/internal/format/pgtable/ddl"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/splitplan"
)

type planCommand struct {
	// The sources, of which one is given.
	files    input.Files
	dataset  string
	postgres planner.Postgres

	target  target
	query   wire.PlanQuery
	format  render.PlanFormat
	notices []string // set by check
}

func (p *planCommand) define() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "plan (FILE... | --dataset NAME | --postgres URL --table NAME) (--shards K | --max-records N | --max-bytes SIZE)",
		Short: "Find the cuts in time that make the largest shard as small as it can be",
		Long: "Find the cuts in time that make the largest shard as small as it can be, for the data or for the time after it.\n" +
			"Nothing is changed. Files are read as by import, and a PostgreSQL table is counted in its server.\n" +
			"For a dataset, --align and --tz default to its rollover settings.",
		Example: "  timesplice plan trips/*.csv.gz --shards 12\n" +
			"  timesplice plan --dataset trips --max-bytes 2GB --align day --tz Europe/Oslo --format svg > plan.svg\n" +
			"  timesplice plan --postgres postgres://localhost/shop --table orders --ahead 12mo --shards 12\n" +
			"  timesplice plan --postgres postgres://localhost/shop --table orders --ahead 12mo --shards 12 --format postgres > orders.sql",
	}
	f := cmd.Flags()
	f.StringVar(&p.dataset, "dataset", "", "plan for the dataset `NAME` instead of files")
	f.StringVar(&p.postgres.Address, "postgres", "", "plan for --table in the PostgreSQL database at `URL`; $PGPASSWORD and ~/.pgpass apply")
	defineGoal(cmd, &p.query.Goal)
	defineBytesAndAlign(cmd, new(config.Size), new(string))
	f.String("from", "", "leave out the records before the time `T`")
	f.String("to", "", "leave out the records from the time `T` on; --ahead begins there")
	f.String("ahead", "", "plan the `LENGTH` of time after the data, such as 12mo, from a forecast")
	f.BoolVar(&p.query.ByStart, "by-start", false, "count each record only at its start, as --format postgres does")
	f.BoolVar(&p.postgres.Exact, "exact", false, "with --postgres, count every row of a large table instead of a sample")
	defineFormat(cmd, &p.format.Name, "table", "json", "svg", "postgres")
	f.StringVar(&p.format.SQL.Schema, "schema", "", "for postgres, the `NAME` of the schema (default the current one)")
	f.StringVar(&p.format.SQL.Table, "table", "", "for postgres, the `NAME` of the table (default the dataset's, or records)")
	f.StringVar(&p.format.SQL.Column, "column", "", "for postgres, the `NAME` of the start's column (default start, or what --postgres finds)")
	defineMemory(cmd, &p.target.memory, "use at most `SIZE` of memory, and plan on disk beyond that")
	defineInput(cmd, &p.files.Options)
	f.Lookup("tz").Usage = "the time `ZONE` of the plan's calendar and of times without one, or the files' column that holds it (default UTC)"
	p.target.define(cmd)
	return cmd
}

func (p *planCommand) check(cmd *cobra.Command, args []string) error {
	p.files.Memory, p.files.Names = explicitMemory(cmd, p.target.memory), args
	given := cmd.Flags().Changed
	count := func(conditions ...bool) int {
		return len(slices.DeleteFunc(conditions, func(met bool) bool { return !met }))
	}
	switch goals := count(given("shards"), given("max-records"), given("max-bytes")); {
	case slices.ContainsFunc(append([]string{p.dataset, p.format.SQL.Table}, args...), isPostgresURL):
		return errors.New("a PostgreSQL URL goes after --postgres") // any other error would quote its password
	case count(len(args) > 0, given("dataset"), given("postgres")) != 1:
		return errors.New("name either files (- is standard input), a dataset with --dataset, or a table with --postgres and --table")
	case goals == 0:
		return errors.New("give --shards, --max-records or --max-bytes")
	case goals > 1 && given("max-bytes"):
		return errors.New("give only one of --shards, --max-records and --max-bytes")
	case given("exact") && !given("postgres"):
		return errors.New("--exact goes only with --postgres: files and datasets are never sampled")
	case !given("dataset") && config.Typed(cmd.Flags().Lookup("server")):
		return errors.New("--server needs --dataset: files and tables are always planned locally")
	}
	queryErr := p.checkQuery(cmd)
	var sourceErr error
	switch {
	case given("postgres"):
		sourceErr = p.checkTable()
	case given("dataset") && p.files.HasOptions():
		return errors.New("the flags that say how to read files don't go with --dataset")
	case given("dataset"):
		sourceErr = errors.Join(router.CheckName(p.dataset), p.target.check(cmd))
	case len(args) == 1 && p.isDataset(args[0]):
		return fmt.Errorf("there is no file %s: for the dataset, give --dataset %[1]s", args[0])
	default:
		sourceErr = p.files.Check()
	}
	return errors.Join(checkGoal(cmd, p.query.Goal.Shards, "max-records"), queryErr, p.format.Check(), sourceErr)
}

func isPostgresURL(text string) bool {
	return strings.HasPrefix(text, "postgres://") || strings.HasPrefix(text, "postgresql://")
}

// checkQuery reads the flags that are parameters of GET /plan.
func (p *planCommand) checkQuery(cmd *cobra.Command) error {
	params := url.Values{}
	for _, name := range []string{"from", "to", "align", "ahead"} {
		if f := cmd.Flags().Lookup(name); f.Changed {
			if params.Set(name, f.Value.String()); params.Get(name) == "" {
				return fmt.Errorf("--%s is empty", name)
			}
		}
	}
	for _, name := range []string{"from", "to"} {
		if date := suggest.Date(params.Get(name)); date != "" && p.dataset == "" { // a server has its own notice
			p.notices = append(p.notices, fmt.Sprintf("--%s %s is read as Unix seconds, in 1970: for the date, write %s", name, params.Get(name), date))
		}
	}
	if size := *cmd.Flags().Lookup("max-bytes").Value.(*config.Size); size > 0 {
		params.Set("max_bytes", fmt.Sprint(int64(size)))
	}
	switch tz := p.files.Options.TZ; {
	case len(p.files.Names) == 0:
		params.Set("tz", tz)
		p.files.Options.TZ = ""
	case len(params) > 0 && tz != "": // otherwise it only says how to read the files
		params.Set("tz", p.calendarZone(tz))
	}
	p.query = p.format.Complete(p.query)
	return p.query.Parse(params, time.Now())
}

// calendarZone returns the plan's zone for the --tz of files, which may also be an abbreviation or a column.
func (p *planCommand) calendarZone(tz string) string {
	if _, err := wire.ParseZone(tz); err == nil {
		return tz
	}
	zone, err := timetext.LoadZone(tz)
	if err != nil {
		p.notices = append(p.notices, "--tz names a column, so the plan's calendar is that of UTC")
		return ""
	}
	offset, _ := zone.OffsetAt(0)
	return time.Unix(0, 0).In(time.FixedZone("", int(offset/1e6))).Format("-07:00")
}

// checkTable moves the flags that describe a live table to p.postgres.
func (p *planCommand) checkTable() error {
	names, unit := p.format.SQL, p.files.Options.TimeUnit
	p.postgres.Table, p.postgres.Schema, p.postgres.Column = names.Table, names.Schema, names.Column
	p.postgres.Unit, p.postgres.Statements = timetext.UnitOf(unit), p.format.Name == "postgres"
	p.format.SQL, p.files.Options.TimeUnit = render.SQLNames{}, ""
	switch {
	case names.Table == "":
		return errors.New("--postgres needs --table")
	case p.files.HasOptions():
		return errors.New("the flags that say how to read files don't go with --postgres: name the key with --column")
	case !slices.Contains([]string{"", "s", "ms", "us", "ns"}, unit):
		return fmt.Errorf("with --postgres, --time-unit is s, ms, us or ns, not %q", unit)
	}
	return nil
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
	subject := cmp.Or(p.dataset, p.postgres.Table)
	switch {
	case p.dataset != "":
		err = p.target.use(ctx, c, func(conn connection) (err error) {
			plan, err = conn.Plan(ctx, p.dataset, p.query)
			return err
		})
	case p.postgres.Table != "":
		plan, err = p.postgres.Plan(ctx, p.query)
	default:
		p.format.SQL.Table = cmp.Or(p.format.SQL.Table, "records")
		subject = filepath.Base(input.DisplayName(p.files.Names[0]))
		if more := len(p.files.Names) - 1; more > 0 {
			subject += " and " + render.Amount(more, "more file")
		}
		plan, err = p.planFiles(ctx, c)
	}
	if refusal, ok := errors.AsType[*ddl.Refusal](err); ok && len(refusal.Reasons) > 1 {
		for _, reason := range refusal.Reasons {
			c.Say("obstacle: %s", reason)
		}
		return &ddl.Refusal{Table: refusal.Table, Reasons: []string{"see the obstacles above"}}
	} else if err != nil {
		return err
	}
	if p.dataset == "" { // for a dataset, the plan has such notices already
		p.notices = append(p.notices, planner.Untimely(plan, p.query, time.Now())...)
	}
	c.Notice(slices.Concat(p.notices, plan.Notices)...)
	text, err := p.format.Render(plan, subject, false)
	if err == nil {
		_, err = c.Out.Write(text)
	}
	return err
}

// planFiles plans from the files, keeping only each row's extent.
func (p *planCommand) planFiles(ctx context.Context, c *console.Console) (*wire.Plan, error) {
	extents, options := splitplan.NewBuilder(ctx, p.target.memory.ForCommand().Planning, memory.SpillDir("")), p.query.Options()
	defer extents.Close()
	var ids extsort.Packer
	add := func(r *shardstore.Record, _ int) error {
		if r.ID == "" && p.query.Goal.MaxBytes > 0 { // the id that an import gives it has bytes too
			r.ID = ids.ContentID(r)
		}
		return options.Add(extents, r)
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
	plan, err := planner.Plan(extents, p.query)
	if err == nil && extents.Spilled() {
		c.Notice("the input exceeds --memory, so it was sorted on disk; the plan is the same")
	}
	return plan, err
}
