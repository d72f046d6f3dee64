package console

import (
	"bufio"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/timesplice/timesplice/internal/app/render"
)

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
	if isTerminal(c.Out) {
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
