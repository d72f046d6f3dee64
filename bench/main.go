// Command bench measures timesplice and other databases on this machine, in one run, and
// prints tables in Markdown. It needs Linux. docs/benchmarks.md is its manual.
//
//   - A workload is seeded synthetic records of some shape, with the correct answers about them.
//   - A system is a database and a way to reach it (db*.go). Those other than timesplice are baselines.
//   - A row is something to measure (row*.go).
//   - A job is one row for one workload and system. It runs in its own process, and returns
//     figures, or fails at its first wrong answer.
//   - A target is a bound on a figure. A missed target is reported, but doesn't fail the run.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"maps"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"
)

const usage = `Usage: go run . [flags]

Measures timesplice and its baselines, and prints each target as held or missed. rows.go names the
function that measures each row, and the comment on that function says how.

To measure everything anew, remove results.json, and run:
  go run . -write
  go run . -write -soak 10m
To print the saved figures:
  go run . -results results.json -rows none
To tune one row, measure the baselines once, and then timesplice alone:
  go run . -keep /var/tmp/bench -size 0.2 -rows where -systems duckdb
  go run . -keep /var/tmp/bench -size 0.2 -rows where -systems timesplice,embedded

Flags:
`

type options struct {
	settings
	rows, shapes, systems []string
	keep, results         string
	reload, write         bool
	soak                  time.Duration
}

func main() {
	progress := log.New(os.Stderr, "bench: ", log.Ltime|log.Lmsgprefix)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	var err error
	if slices.Equal(os.Args[1:], []string{jobArgument}) {
		progress = log.New(os.Stderr, "", 0)
		err = doJob(ctx, os.Stdin, os.Stdout)
	} else if opts, usageErr := parseFlags(os.Args[1:]); usageErr != nil {
		fmt.Fprintln(os.Stderr, "bench:", usageErr)
		os.Exit(2)
	} else {
		err = run(ctx, opts, os.Stdout, progress)
	}
	stop()
	if err != nil {
		progress.Fatal(err)
	}
}

func parseFlags(args []string) (opts options, err error) {
	var rowNames, systemNames []string
	for _, r := range rows() {
		rowNames = append(rowNames, r.name)
	}
	for _, s := range systems("") {
		systemNames = append(systemNames, s.name)
	}
	opts.shapes, opts.systems = slices.Sorted(maps.Keys(shapes())), systemNames

	flags := flag.NewFlagSet("bench", flag.ExitOnError)
	flags.Usage = func() {
		fmt.Fprint(flags.Output(), usage)
		flags.PrintDefaults()
	}
	choose := func(name string, chosen *[]string, all []string) {
		flags.Func(name, "only these `names`, separated by commas: "+strings.Join(all, ", "), func(text string) error {
			*chosen = strings.Split(text, ",")
			for _, word := range *chosen {
				if !slices.Contains(all, word) {
					return fmt.Errorf("unknown name %q", word)
				}
			}
			return nil
		})
	}
	choose("rows", &opts.rows, append(rowNames, "none"))
	choose("workloads", &opts.shapes, opts.shapes)
	choose("systems", &opts.systems, systemNames)
	flags.Float64Var(&opts.Size, "size", defaultSize, "scale the number of records by this `factor`. At 1 a run takes about 40 minutes on two cores.\n"+
		"Below 1 there are fewer than 10,000 shards, and flood and the Go benchmarks run only if named.")
	flags.Uint64Var(&opts.Seed, "seed", 1, "the seed of the workloads")
	flags.DurationVar(&opts.Budget, "time", time.Second, "repeat each measurement for about this long")
	flags.StringVar(&opts.keep, "keep", "", "keep the workloads, their imports and the results in this `directory`.\n"+
		"Under root, PostgreSQL runs as nobody, who needs access to it.")
	flags.BoolVar(&opts.reload, "reload", false, "redo timesplice's kept imports, such as after a change to its file format")
	flags.StringVar(&opts.results, "results", "", "update the figures in this `file`, and print them all. A file of another size or seed is\n"+
		"refused, and figures from another machine than its first are marked with †.")
	flags.BoolVar(&opts.write, "write", false, "update bench/results.json, and from it docs/benchmarks.md and its chart")
	flags.DurationVar(&opts.soak, "soak", 0, "run the soak test for this long, and only the rows that -rows names")
	flags.StringVar(&opts.Source, "source", "..", "the `directory` of the timesplice module")
	flags.StringVar((*string)(&opts.Program), "program", "", "measure this timesplice `binary` instead of building one; embedded always runs the checkout's code")
	flags.StringVar((*string)(&opts.Release), "release", "", "for the row flood, a `binary` of the first release instead of one built from the git history")
	flags.StringVar(&opts.Profiles, "profiles", "", "write a CPU profile of each row for the embedded system into this `directory`")
	if err := flags.Parse(args); err != nil {
		return opts, err
	}
	switch {
	case flags.NArg() > 0:
		return opts, fmt.Errorf("unexpected argument %q: see -help", flags.Arg(0))
	case !(opts.Size > 0 && opts.Size <= maxSize):
		return opts, fmt.Errorf("-size must be over 0 and at most %d", maxSize)
	case opts.Budget < 0 || opts.soak < 0:
		return opts, errors.New("-time and -soak can't be negative")
	}
	if opts.rows == nil && opts.soak == 0 {
		for _, r := range rows() {
			if !r.slow || opts.Size >= defaultSize {
				opts.rows = append(opts.rows, r.name)
			}
		}
	}
	return opts, nil
}
