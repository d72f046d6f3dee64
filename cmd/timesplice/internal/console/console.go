// Package console writes a command's output: data to standard output, and messages,
// logs and progress bars to standard error.
//
// Text that comes from files or servers is escaped before it reaches a terminal or a
// log, so it can neither send control sequences nor forge a line.
package console

import (
	"bufio"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/hashicorp/go-hclog"
	"golang.org/x/term"

	"github.com/timesplice/timesplice/internal/app/render"
)

// Console is a command's standard streams and environment.
type Console struct {
	In       io.Reader
	Out, Err io.Writer
	Environ  []string

	UnknownVariables []string // the TIMESPLICE_* variables that aren't settings

	jsonLog hclog.Logger // if set, notices and failures go to it, so that Err has only JSON
}

// Say prints a line for the user.
func (c *Console) Say(format string, args ...any) {
	fmt.Fprintln(c.Err, render.Printable(fmt.Sprintf(format, args...)))
}

// Notice prints warnings that don't fail the command.
func (c *Console) Notice(texts ...string) {
	for _, text := range texts {
		if c.jsonLog != nil {
			c.jsonLog.Warn(text)
		} else {
			c.Say("notice: %s", text)
		}
	}
}

// Fail prints why the command has failed.
func (c *Console) Fail(err error) {
	if c.jsonLog != nil {
		c.jsonLog.Error("failed", "error", err)
	} else {
		c.Say("timesplice: %v", err)
	}
}

// Logger returns a log on standard error. With asJSON, later notices and failures become entries of that log.
func (c *Console) Logger(level hclog.Level, asJSON bool) hclog.Logger {
	logger := hclog.New(&hclog.LoggerOptions{Name: "timesplice", Level: level, Output: logLines{c.Err}, JSONFormat: asJSON, JSONEscapeDisabled: true})
	if asJSON {
		c.jsonLog = logger
	}
	return logger
}

// logLines escapes each log entry so that it takes one line. hclog writes one entry per
// call, leaves messages unescaped, and spreads some values over several lines.
type logLines struct{ out io.Writer }

func (l logLines) Write(entry []byte) (int, error) {
	// Printable would write DEL as \x7f, which isn't valid in JSON. The encoder has escaped the other such characters.
	line := strings.ReplaceAll(strings.TrimRight(string(entry), " \n"), "\x7f", `\u007f`)
	_, err := fmt.Fprintln(l.out, render.Printable(line))
	return len(entry), err
}

// IsTerminal reports whether one of the standard streams is a terminal.
func IsTerminal(stream any) bool {
	f, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

// PrintTable prints a stream of CSV as an aligned table.
func (c *Console) PrintTable(stream io.Reader) error {
	table, rows := render.NewTable(c.Out), csv.NewReader(stream)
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

// Print copies a stream of lines to standard output, and escapes them if that is a terminal.
func (c *Console) Print(stream io.Reader) error {
	if IsTerminal(c.Out) {
		return printEscaped(c.Out, stream)
	}
	_, err := io.Copy(c.Out, stream)
	return err
}

func printEscaped(w io.Writer, stream io.Reader) error {
	lines := bufio.NewReader(stream)
	for {
		line, err := lines.ReadString('\n')
		if errors.Is(err, io.EOF) { // a complete stream ends with a newline
			return nil
		} else if err != nil {
			return err
		}
		if _, err := fmt.Fprintln(w, render.Printable(strings.TrimSuffix(line, "\n"))); err != nil {
			return err
		}
	}
}
