package ingest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/internal/format/ingest/timetext"
	"github.com/timesplice/timesplice/internal/format/ingest/xlsx"
	"github.com/timesplice/timesplice/shardstore"
)

// openWorkbook returns a sheet as CSV, in which each row keeps its number.
func openWorkbook(ctx context.Context, file io.ReaderAt, size int64, opts *Options) (content, error) {
	held, total := opts.unpackLimits()
	book, err := xlsx.Open(ctx, file, size, held, total)
	if err != nil {
		return content{}, err
	}
	sheet, err := chooseSheet(book, opts)
	if err != nil {
		return content{}, err
	}
	top, err := glance(book, sheet)
	if err != nil {
		return content{}, err
	}
	rows, err := book.Rows(sheet)
	written := 0
	return content{kind: sheetRows, from1904: book.From1904, Reader: &lines{room: total, appendLine: func(line []byte) ([]byte, error) {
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
	}}}, err
}

// sheetTop is what the first rows of a sheet show.
type sheetTop struct {
	width int  // 0 if the sheet is empty
	timed bool // it may be a table with times, rather than notes or totals
}

func glance(book *xlsx.Workbook, sheet xlsx.Sheet) (top sheetTop, err error) {
	rows, err := book.Rows(sheet)
	for i, named := 0, false; i < sampleRows && err == nil; i++ {
		var texts []string
		_, texts, err = rows.Next()
		top.width = max(top.width, len(texts))
		if !top.timed && i < topRows {
			var cells []shardstore.Field
			for _, text := range texts {
				if text != "" {
					cells = append(cells, shardstore.Field{Value: text})
				}
			}
			top.timed = holdsTime(cells) || named && slices.ContainsFunc(cells, func(c shardstore.Field) bool { return kindOf(c) == timetext.Serial })
			named = named || namesTime(cells)
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return top, err
}

// chooseSheet takes the sheet that the options name, or the only one with times.
func chooseSheet(book *xlsx.Workbook, opts *Options) (xlsx.Sheet, error) {
	if opts.Sheet != "" {
		i := slices.IndexFunc(book.Sheets, func(s xlsx.Sheet) bool { return strings.EqualFold(s.Name, opts.Sheet) })
		if n, _ := strconv.Atoi(opts.Sheet); i < 0 && n <= len(book.Sheets) {
			i = n - 1
		}
		if i < 0 {
			return xlsx.Sheet{}, fmt.Errorf("--sheet names %q, but the sheets are %s", opts.Sheet, list(book.Sheets))
		}
		return book.Sheets[i], nil
	}
	if len(book.Sheets) == 1 {
		return book.Sheets[0], nil
	}
	var filled, timed []xlsx.Sheet
	for _, sheet := range book.Sheets {
		if sheet.Hidden {
			continue
		}
		top, err := glance(book, sheet)
		if err != nil {
			return sheet, fmt.Errorf("sheet %q: %w", sheet, err)
		}
		if top.width > 0 {
			filled = append(filled, sheet)
		}
		if top.timed {
			timed = append(timed, sheet)
		}
	}
	if len(timed) > 0 {
		filled = timed
	}
	if len(filled) != 1 {
		return xlsx.Sheet{}, fmt.Errorf("the sheets are %s, and no one of them alone holds times: name one with --sheet", list(book.Sheets))
	}
	opts.Notice(fmt.Sprintf("of the sheets %s, only %q is read; --sheet names another", list(book.Sheets), filled[0]))
	return filled[0], nil
}
