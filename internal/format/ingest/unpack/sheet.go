package unpack

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/internal/base/suggest"
	"github.com/timesplice/timesplice/internal/format/ingest/tabular"
	"github.com/timesplice/timesplice/internal/format/ingest/timetext"
	"github.com/timesplice/timesplice/internal/format/ingest/xlsx"
	"github.com/timesplice/timesplice/shardstore"
)

// openWorkbook makes t a sheet of a workbook, as CSV whose line numbers are the sheet's row numbers.
func (t *Text) openWorkbook(ctx context.Context, file io.ReaderAt, size int64, opts *Options) error {
	inMemory, total := opts.unpackLimits()
	book, err := xlsx.Open(ctx, file, size, inMemory, total)
	if err != nil {
		return err
	}
	sheet, err := chooseSheet(book, opts)
	if err != nil {
		return err
	}
	top, err := sampleSheet(book, sheet)
	if err != nil {
		return err
	}
	rows, err := book.Rows(sheet)
	written := 0
	t.Kind, t.From1904 = Sheet, book.From1904
	t.Reader = &lineReader{remaining: total, appendLine: func(line []byte) ([]byte, error) {
		number, cells, err := rows.Next()
		if errors.Is(err, io.EOF) {
			return line, nil
		} else if err != nil {
			return nil, err
		}
		for written++; written < number; written++ {
			line = append(line, '\n')
		}
		for _, text := range cells {
			if text != "" {
				line = append(append(append(line, '"'), strings.ReplaceAll(text, `"`, `""`)...), '"')
			}
			line = append(line, ',')
		}
		line = append(line, strings.Repeat(",", max(top.width-len(cells), 0))...)
		line[len(line)-1] = '\n'
		return line, nil
	}}
	return err
}

// sheetSample describes the first rows of a sheet.
type sheetSample struct {
	width    int  // 0 if the sheet is empty
	hasTimes bool // it may be a table with times, rather than notes or totals
}

func sampleSheet(book *xlsx.Workbook, sheet xlsx.Sheet) (top sheetSample, err error) {
	const sampleRows = 1000
	rows, err := book.Rows(sheet)
	for i, named := 0, false; i < sampleRows && err == nil; i++ {
		var texts []string
		_, texts, err = rows.Next()
		top.width = max(top.width, len(texts))
		if !top.hasTimes && i < tabular.TopRows {
			var cells []shardstore.Field
			for _, text := range texts {
				if text != "" {
					cells = append(cells, shardstore.Field{Value: text})
				}
			}
			top.hasTimes = tabular.HasTime(cells) || named && slices.ContainsFunc(cells, func(c shardstore.Field) bool { return tabular.KindOf(c) == timetext.Serial })
			named = named || tabular.HasTimeName(cells)
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return top, err
}

// chooseSheet returns the sheet that the options name, or else the only one with times.
func chooseSheet(book *xlsx.Workbook, opts *Options) (xlsx.Sheet, error) {
	if opts.Sheet != "" {
		i := slices.IndexFunc(book.Sheets, func(s xlsx.Sheet) bool { return strings.EqualFold(s.Name, opts.Sheet) })
		if n, _ := strconv.Atoi(opts.Sheet); i < 0 && n <= len(book.Sheets) {
			i = n - 1
		}
		if i < 0 {
			return xlsx.Sheet{}, fmt.Errorf("--sheet names %q, but the sheets are %s", opts.Sheet, suggest.List(book.Sheets))
		}
		return book.Sheets[i], nil
	}
	if len(book.Sheets) == 1 {
		return book.Sheets[0], nil
	}
	var filled, hasTimes []xlsx.Sheet
	for _, sheet := range book.Sheets {
		if sheet.Hidden {
			continue
		}
		top, err := sampleSheet(book, sheet)
		if err != nil {
			return sheet, fmt.Errorf("sheet %q: %w", sheet, err)
		}
		if top.width > 0 {
			filled = append(filled, sheet)
		}
		if top.hasTimes {
			hasTimes = append(hasTimes, sheet)
		}
	}
	if len(hasTimes) > 0 {
		filled = hasTimes
	}
	if len(filled) != 1 {
		return xlsx.Sheet{}, fmt.Errorf("the sheets are %s, and none or several of them hold times: name one with --sheet", suggest.List(book.Sheets))
	}
	opts.Notice(fmt.Sprintf("of the sheets %s, only %q is read; --sheet names another", suggest.List(book.Sheets), filled[0]))
	return filled[0], nil
}
