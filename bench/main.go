// Command bench measures timesplice beside its peers, on this machine and in one
// run, and prints a Markdown table. docs/benchmarks.md is its manual.
//
// It has three parts, which grow independently. A workload is records and the
// ranges to ask about. A system is a database that has been loaded with them.
// A work is something to ask, which a system can do if it has the method. No
// figure is printed unless all systems gave the same answers.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

type options struct {
	size      float64
	seed      uint64
	workloads []string
	csvDir    string
	source    string
	budget    time.Duration
}

func main() {
	var opts options
	flag.Float64Var(&opts.size, "size", 1, "scale the number of synthetic records by this `factor`")
	flag.Uint64Var(&opts.seed, "seed", 1, "the seed of the synthetic workloads")
	names := flag.String("workloads", "loans,trips", "the `names` of the workloads")
	flag.StringVar(&opts.csvDir, "csv", "", "read NAME.csv and ranges.csv from this `directory` instead of making them")
	flag.StringVar(&opts.source, "source", "..", "the `directory` of the timesplice module")
	flag.DurationVar(&opts.budget, "time", 5*time.Second, "repeat each measurement for about this long")
	flag.Parse()
	if flag.NArg() > 0 || !(opts.size > 0) {
		flag.Usage()
		os.Exit(2)
	}
	opts.workloads = strings.Split(*names, ",")

	progress := log.New(os.Stderr, "bench: ", 0)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, opts, os.Stdout, progress)
	if stop(); err != nil {
		progress.Fatal(err)
	}
}

func run(ctx context.Context, opts options, out io.Writer, progress *log.Logger) (err error) {
	dir, err := os.MkdirTemp("", "timesplice-bench-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()

	progress.Print("building timesplice")
	binary := filepath.Join(dir, "timesplice")
	if err := build(ctx, opts.source, binary); err != nil {
		return err
	}
	c := contest{loaders: []loader{binaryPath(binary).load, loadDuckDB}, budget: opts.budget, progress: progress}

	var rows []row
	for _, name := range opts.workloads {
		progress.Printf("%s: preparing", name)
		w, err := prepare(name, opts, dir)
		if err != nil {
			return err
		}
		more, err := c.run(ctx, w, dir)
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		rows = append(rows, more...)
	}
	_, err = io.WriteString(out, report(rows))
	return err
}
