// Package input reads the files, folders and zip archives that a command names, one file after another,
// and reports progress, the detected columns and bad rows to the user.
package input

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/console"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/memory"
	"github.com/timesplice/timesplice/internal/app/render"
	"github.com/timesplice/timesplice/internal/format/ingest"
)

// Stdin is the file name that stands for standard input.
const Stdin = "-"

// Files are the inputs of a command.
type Files struct {
	Memory  memory.Limit // limits the reading of one file, unless it is zero
	Names   []string
	Options ingest.Options
	// FolderFields says whether key=value folders give fields: "all", "none", or else as the paths suggest.
	FolderFields string
	// Paths is set by [Files.Read]. It is Names, with each folder replaced by the files that were read in it.
	Paths []string
}

// Check validates the names and the options, without opening a file.
func (f *Files) Check() error {
	if at := slices.Index(f.Names, Stdin); at >= 0 && slices.Contains(f.Names[at+1:], Stdin) {
		return errors.New("standard input (-) can be read only once")
	}
	return f.Options.Check()
}

// HasOptions reports whether any option that has a flag is set.
func (f *Files) HasOptions() bool {
	o := f.Options
	return o.SkipBad || o.Start+o.End+o.Duration+o.ID+o.TZ+o.DateOrder+o.TimeUnit+o.Epoch+o.Sheet+o.Header+o.Layout+o.Separator+o.Encoding != ""
}

// DisplayName returns a file's name for messages.
func DisplayName(name string) string {
	if name == Stdin {
		return "standard input"
	}
	return name
}

// Consumer reads the records of one file.
type Consumer func(ctx context.Context, name string, r io.Reader, opts ingest.Options) (ingest.Summary, error)

// Read passes each file to consume, also those in folders and zip archives, and returns the number of bad
// rows that were skipped. It fails if every row was bad.
func (f *Files) Read(ctx context.Context, c *console.Console, consume Consumer) (skipped int, err error) {
	meter := &meter{bar: c.Progress("reading", true)}
	defer meter.bar.Clear()
	options := f.Options
	options.TempDir = memory.SpillDir("")
	l := &listing{Files: f, options: options, stdin: c.In, notice: func(text string) {
		meter.bar.Clear()
		c.Notice(text)
	}}
	defer l.close()
	if err := l.addNames(ctx); err != nil {
		return 0, err
	}
	meter.total, options.Notice = l.size(), l.notice

	good := 0
	var columns ingest.Columns
	starts := map[string][]string{}       // the names of the start in each folder or archive
	for i := 0; i < len(l.sources); i++ { // a pipe may add sources
		source, err := l.open(ctx, i)
		if err != nil {
			return 0, err
		}
		name := l.sources[i].name
		meter.source, options.Fields = source, l.sources[i].fields
		if len(l.sources) > 1 {
			options.Siblings = func() []ingest.Detected { return l.siblings(ctx) }
		}
		summary, err := consume(f.limit(ctx), name, meter, options)
		_ = source.Close() // it was only read

		meter.bar.Clear()
		if summary.Columns != columns && summary.Columns.String() != "" {
			columns = summary.Columns
			c.Say("%s: %s", name, columns)
		}
		if bad, ok := errors.AsType[*ingest.RowError](err); ok && bad.Advice() != "" {
			return 0, fmt.Errorf("%w (%s)", err, bad.Advice())
		} else if err != nil {
			return 0, err
		}
		if in := l.sources[i].within; in != "" && summary.Rows > 0 && len(starts[in]) < 2 {
			if starts[in] = slices.CompactFunc(append(starts[in], summary.Names.Start...), strings.EqualFold); len(starts[in]) == 2 {
				c.Notice(fmt.Sprintf("%s: its files have different starts, %q and %q, and all are read; "+
					"to leave some out, name the files to read, outside any archive", in, starts[in][0], starts[in][1]))
			}
		}
		for _, cause := range summary.Causes {
			c.Say("skipped %v", cause)
		}
		if more := summary.Skipped - len(summary.Causes); more > 0 {
			c.Say("skipped %s in %s", render.Amount(more, "more bad row"), name)
		}
		if summary.Skipped > summary.Rows && !ingest.NamesCure(summary.Causes[0].Error()) {
			c.Notice(name + ": " + summary.Causes[0].Cure())
		}
		good, skipped = good+summary.Rows, skipped+summary.Skipped
	}
	if good == 0 && skipped > 0 {
		return 0, errors.New("every row is bad")
	}
	return skipped, nil
}

// limit returns the context for reading one file.
func (f *Files) limit(ctx context.Context) context.Context {
	if f.Memory > 0 {
		return f.Memory.LimitReading(ctx)
	}
	return ctx
}

// Open returns a reader of a file. Opening or reading a pipe or a terminal can block and can't
// be cancelled. So a goroutine does that, which may stay until its input or the process ends,
// and the reader fails when ctx ends.
func Open(ctx context.Context, name string, stdin io.Reader) (io.ReadCloser, error) {
	if info, err := os.Stat(name); name != Stdin && err == nil && info.Mode().IsRegular() {
		return os.Open(name)
	}
	r, w := io.Pipe()
	stop := context.AfterFunc(ctx, func() { w.CloseWithError(ctx.Err()) })
	go func() {
		defer stop()
		w.CloseWithError(copyFile(w, name, stdin))
	}()
	return r, nil
}

func copyFile(w io.Writer, name string, source io.Reader) error {
	if name != Stdin {
		file, err := os.Open(name)
		if err != nil {
			return err
		}
		defer file.Close()
		source = file
	}
	_, err := io.Copy(w, source)
	return err
}

// meter is a reader that advances a progress bar.
type meter struct {
	source      io.Reader
	bar         *console.Progress
	done, total int64
}

func (m *meter) Read(p []byte) (int, error) {
	n, err := m.source.Read(p)
	m.done += int64(n)
	m.bar.Set(m.done, m.total)
	return n, err
}
