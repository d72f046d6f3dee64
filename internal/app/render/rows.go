package render

import (
	"context"
	"math"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/sql"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/jsonstring"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// Encoding is the format of a stream of items: its header, each item, and its end.
type Encoding[T any] struct {
	Header []byte
	Append func(dst []byte, item T) ([]byte, error)
	End    func(dst []byte) ([]byte, error) // may be nil
	// Notices, if not nil, say where the format departs from the types of the columns. They are
	// complete once any bytes have been appended.
	Notices func() []string
}

// RowEncoding returns the encoding of typed rows in one of the media types of package wire. In
// [wire.JSON], it leaves the object open after its members "columns" and "rows". Raw is as in
// [NewCSV]. Any memory beyond one row is charged to the quota of ctx.
func RowEncoding(ctx context.Context, mediaType string, columns []sql.Column, raw bool) (Encoding[[]expr.Value], error) {
	switch mediaType {
	case wire.Parquet:
		return parquetRows(ctx, columns)
	case wire.CSV:
		return csvRows(columns, raw), nil
	case wire.JSONLines:
		return jsonLinesRows(columns), nil
	}
	return jsonRows(columns), nil
}

func jsonRows(columns []sql.Column) Encoding[[]expr.Value] {
	header := []byte(`{"columns":[`)
	for i, c := range columns {
		if i > 0 {
			header = append(header, ',')
		}
		kind := c.Type.String()
		if c.Date {
			kind = "date"
		}
		header = append(jsonstring.Append(append(header, `{"name":`...), strings.ToValidUTF8(c.Name, "?")), `,"type":"`+kind+`"}`...)
	}
	opening := "["
	return Encoding[[]expr.Value]{
		Header: append(header, `],"rows":[`...),
		Append: func(dst []byte, row []expr.Value) (_ []byte, err error) {
			dst, opening = append(dst, opening...), ",["
			for i := 0; i < len(row) && err == nil; i++ {
				if i > 0 {
					dst = append(dst, ',')
				}
				dst, err = appendJSONValue(dst, &columns[i], &row[i])
			}
			return append(dst, ']'), err
		},
		End: func(dst []byte) ([]byte, error) { return append(dst, ']'), nil },
	}
}

func jsonLinesRows(columns []sql.Column) Encoding[[]expr.Value] {
	keys := make([][]byte, len(columns))
	for i, name := range uniqueNames(columns) {
		if i > 0 {
			keys[i] = []byte{','}
		}
		keys[i] = append(jsonstring.Append(keys[i], name), ':')
	}
	return Encoding[[]expr.Value]{Append: func(dst []byte, row []expr.Value) (_ []byte, err error) {
		dst = append(dst, '{')
		for i := 0; i < len(row) && err == nil; i++ {
			dst, err = appendJSONValue(append(dst, keys[i]...), &columns[i], &row[i])
		}
		return append(dst, "}\n"...), err
	}}
}

func csvRows(columns []sql.Column, raw bool) Encoding[[]expr.Value] {
	cells := CSV{raw: raw}
	appendRow := func(dst []byte, row []expr.Value) ([]byte, error) {
		if len(row) == 1 && row[0].Type <= expr.Text && strings.Trim(row[0].Text, " ") == "" {
			return append(dst, `"`+row[0].Text+"\"\n"...), nil // readers skip a blank line
		}
		for i := range row {
			if i > 0 {
				dst = append(dst, ',')
			}
			if v := &row[i]; v.Type == expr.Text || v.Type == expr.JSON {
				dst = cells.appendCell(dst, v.Text)
			} else {
				dst = appendValue(dst, &columns[i], v)
			}
		}
		return append(dst, '\n'), nil
	}
	names := make([]expr.Value, len(columns))
	for i, c := range columns {
		names[i] = expr.Value{Type: expr.Text, Text: c.Name}
	}
	header, _ := appendRow(nil, names) // it returns no error
	return Encoding[[]expr.Value]{Header: header, Append: appendRow}
}

// uniqueNames returns the columns' names for a format that can't repeat one. A repeated name
// gets a number, as in total_2. Letter case doesn't count, since most readers ignore it.
func uniqueNames(columns []sql.Column) []string {
	names, lastNumber := make([]string, len(columns)), map[string]int{"": 0}
	var repeated []int
	for i, c := range columns {
		names[i] = strings.ToValidUTF8(c.Name, "?")
		if _, taken := lastNumber[strings.ToLower(names[i])]; taken {
			repeated = append(repeated, i)
		} else {
			lastNumber[strings.ToLower(names[i])] = 1
		}
	}
	for _, i := range repeated {
		stem, key := names[i], strings.ToLower(names[i])
		for taken := true; taken; _, taken = lastNumber[strings.ToLower(names[i])] {
			lastNumber[key]++
			names[i] = stem + "_" + strconv.Itoa(lastNumber[key])
		}
		lastNumber[strings.ToLower(names[i])] = 1
	}
	return names
}

// appendValue appends a value without quotes or escapes. A null is empty.
func appendValue(dst []byte, c *sql.Column, v *expr.Value) []byte {
	switch v.Type {
	case expr.Integer:
		return strconv.AppendInt(dst, v.Int, 10)
	case expr.Float:
		return appendFloat(dst, v.Float)
	case expr.Boolean:
		return strconv.AppendBool(dst, v.Int != 0)
	case expr.Time:
		if c.Date {
			return span.Time(v.Int).Time().AppendFormat(dst, time.DateOnly)
		}
		return span.Time(v.Int).Append(dst)
	}
	return append(dst, v.Text...)
}

// appendFloat appends the fewest digits that read back as f, as JavaScript does.
func appendFloat(dst []byte, f float64) []byte {
	switch size := math.Abs(f); {
	case math.IsInf(f, 1):
		return append(dst, "Infinity"...)
	case math.IsInf(f, -1):
		return append(dst, "-Infinity"...)
	case size != 0 && size < 1e-6 || size >= 1e21:
		return strconv.AppendFloat(dst, f, 'e', -1, 64)
	}
	return strconv.AppendFloat(dst, f, 'f', -1, 64)
}

// appendJSONValue appends a float that JSON has no number for as a string.
func appendJSONValue(dst []byte, c *sql.Column, v *expr.Value) ([]byte, error) {
	switch {
	case v.Type == expr.Untyped:
		return append(dst, "null"...), nil
	case v.Type == expr.Text:
		return jsonstring.Append(dst, v.Text), checkText(c, v.Text)
	case v.Type == expr.JSON: // a line end in it can only be space between tokens
		return append(dst, strings.ReplaceAll(strings.ReplaceAll(v.Text, "\n", " "), "\r", " ")...), checkText(c, v.Text)
	case v.Type == expr.Time || v.Type == expr.Float && (math.IsInf(v.Float, 0) || math.IsNaN(v.Float)):
		return append(appendValue(append(dst, '"'), c, v), '"'), nil
	}
	return appendValue(dst, c, v), nil
}

func checkText(c *sql.Column, text string) error {
	if utf8.ValidString(text) {
		return nil
	}
	return classed.Errorf(router.ErrInvalid, "the column %.100q has bytes that aren't UTF-8 text: select its hex() or to_base64()", c.Name)
}
