package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/internal/format/ingest"
)

// stdinName is the file name that stands for standard input.
const stdinName = "-"

// files are the inputs of a command, and the flags that say how to read them.
type files struct {
	memory  memory // zero unless --memory is given
	names   []string
	options ingest.Options
}

func (f *files) define(cmd *cobra.Command) {
	flags, o := cmd.Flags(), &f.options
	flags.BoolVar(&o.SkipBad, "skip-bad", false, "count and report bad rows instead of stopping at the first")
	flags.StringVar(&o.Start, "start", "", "the column `COL` of the start; DATE+TIME joins two")
	flags.StringVar(&o.End, "end", "", "the column `COL` of the end, or none")
	flags.StringVar(&o.Duration, "duration", "", "the column `COL` of the duration, instead of --end")
	flags.StringVar(&o.ID, "id", "", "the column `COL` of the id, or none")
	flags.StringVar(&o.TZ, "tz", "", "the `ZONE` of times that state none, or the column that holds it (default UTC)")
	flags.StringVar(&o.DateOrder, "date-order", "", "the `ORDER` in dates such as 03/04/2024: dmy, mdy or ymd")
	flags.StringVar(&o.TimeUnit, "time-unit", "", "the `UNIT` of times that are numbers: s, ms, us, 100ns or ns")
	flags.StringVar(&o.Epoch, "epoch", "", "the `YEAR` or date that such times count from (default 1970)")
	flags.StringVar(&o.Sheet, "sheet", "", "the `NAME` or number of a workbook's sheet (default the one with times)")
}

func (f *files) check() error {
	if at := slices.Index(f.names, stdinName); at >= 0 && slices.Contains(f.names[at+1:], stdinName) {
		return errors.New("standard input (-) can be read only once")
	}
	return f.options.Check()
}

// given reports whether any of the flags was set.
func (f *files) given() bool {
	o := f.options
	return o.SkipBad || o.Start+o.End+o.Duration+o.ID+o.TZ+o.DateOrder+o.TimeUnit+o.Epoch+o.Sheet != ""
}

func displayName(name string) string {
	if name == stdinName {
		return "standard input"
	}
	return name
}

// fileReader takes in the records of one input.
type fileReader func(ctx context.Context, name string, r io.Reader, opts ingest.Options) (ingest.Summary, error)

// read gives each file to readFile, and returns the number of rows skipped. It
// tells the user how they were read, and fails if no row was good.
func (f *files) read(ctx context.Context, c *console, readFile fileReader) (skipped int, err error) {
	meter := &meter{bar: c.progress("reading", true)}
	defer meter.bar.clear()
	if meter.total, err = f.size(); err != nil {
		return 0, err
	}
	options := f.options
	options.TempDir = spillDir("")
	options.Notice = func(text string) {
		meter.bar.clear()
		c.notice(text)
	}

	good := 0
	var columns ingest.Columns
	for _, name := range f.names {
		input, err := openInput(ctx, name, c.in)
		if err != nil {
			return 0, err
		}
		name, meter.input = displayName(name), input
		reading := ctx
		if f.memory > 0 {
			reading = f.memory.limitReading(ctx)
		}
		summary, err := readFile(reading, name, meter, options)
		_ = input.Close() // it was only read

		meter.bar.clear()
		if summary.Columns != columns && summary.Columns.String() != "" {
			columns = summary.Columns
			c.say("%s: %s", name, columns)
		}
		if _, badRow := errors.AsType[*ingest.RowError](err); badRow {
			return 0, fmt.Errorf("%w (--skip-bad passes over such rows)", err)
		} else if err != nil {
			return 0, err
		}
		for _, cause := range summary.Causes {
			c.say("skipped %v", cause)
		}
		if more := summary.Skipped - len(summary.Causes); more > 0 {
			c.say("skipped %s in %s", amount(more, "more bad row"), name)
		}
		good, skipped = good+summary.Rows, skipped+summary.Skipped
	}
	if good == 0 && skipped > 0 {
		return 0, errors.New("every row is bad")
	}
	return skipped, nil
}

// size returns the bytes in all files, or -1 if one is a pipe. It finds a wrong
// name before any time is spent on the files before it.
func (f *files) size() (total int64, err error) {
	known := true
	for _, name := range f.names {
		if name == stdinName {
			known = false
			continue
		}
		info, err := os.Stat(name)
		if err != nil {
			return 0, fmt.Errorf("can't read %s: %w", name, errors.Unwrap(err))
		}
		if info.IsDir() {
			return 0, fmt.Errorf("%s is a directory: name the files in it", name)
		}
		total, known = total+info.Size(), known && info.Mode().IsRegular()
	}
	if !known {
		return -1, nil
	}
	return total, nil
}

// openInput reads a regular file directly, since that never blocks for long.
func openInput(ctx context.Context, name string, stdin io.Reader) (io.ReadCloser, error) {
	if info, err := os.Stat(name); name != stdinName && err == nil && info.Mode().IsRegular() {
		return os.Open(name)
	}
	return interruptible(ctx, name, stdin), nil
}

// interruptible returns the content of a file, which ends in an error when ctx
// does. Opening or reading a pipe or a terminal can block and can't be called
// off, so that goroutine is left to end with its input or with the process.
func interruptible(ctx context.Context, name string, stdin io.Reader) *io.PipeReader {
	r, w := io.Pipe()
	stop := context.AfterFunc(ctx, func() { w.CloseWithError(ctx.Err()) })
	go func() {
		defer stop()
		w.CloseWithError(copyFile(w, name, stdin))
	}()
	return r
}

func copyFile(w io.Writer, name string, input io.Reader) error {
	if name != stdinName {
		file, err := os.Open(name)
		if err != nil {
			return err
		}
		defer file.Close()
		input = file
	}
	// Hiding the file's WriteTo makes the copy use this larger buffer.
	_, err := io.CopyBuffer(w, struct{ io.Reader }{input}, make([]byte, 256<<10))
	return err
}

// meter shows how much of its inputs has been read.
type meter struct {
	input       io.Reader
	bar         *progress
	done, total int64
}

func (m *meter) Read(p []byte) (int, error) {
	n, err := m.input.Read(p)
	m.done += int64(n)
	m.bar.set(m.done, m.total)
	return n, err
}
