package render

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"math"
	"math/bits"
	"slices"
	"strconv"
	"strings"

	"github.com/parquet-go/parquet-go"

	"github.com/timesplice/timesplice/internal/app/sql"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore/expr"
)

const (
	// A row group holds about this many bytes of values, or less under a small memory limit.
	minGroupBytes, maxGroupBytes = 128 << 10, 8 << 20
	// groupCopies counts the buffers that a group passes through: values, pages and the reply.
	groupCopies  = 4
	valueBytes   = 16       // a number, or the length and the level of a text
	sampledBytes = 96       // an expr.Value
	columnBytes  = 40 << 10 // the writer of a column, with its first page buffer
	chunkBytes   = 1 << 10  // what the footer keeps about one column of one group

	// The digits of a decimal of 8 and of 16 bytes. Few readers take a wider one.
	shortDigits, longDigits = 18, 38
)

// parquetWriter keeps one row group in memory. A file is unreadable until its footer is written,
// so a part of one can't pass for the whole.
type parquetWriter struct {
	file    *parquet.GenericWriter[any] // nil while rows are sampled
	columns []sql.Column
	notices []string
	out     []byte // the caller's buffer, during a call

	// A decimal's width precedes its values in a file. If a column has none, the first rows set it.
	unbounded []int
	sample    [][]expr.Value

	groupLimit, groupBytes, largestValue int
	group, footer                        quota.Meter

	value   [1]parquet.Value
	scratch []byte
}

func parquetRows(ctx context.Context, columns []sql.Column) (Encoding[[]expr.Value], error) {
	account := quota.From(ctx)
	w := &parquetWriter{
		columns: slices.Clone(columns), groupLimit: int(min(max(account.Limit()/64, minGroupBytes), maxGroupBytes)),
		group: quota.NewMeter(ctx), footer: quota.NewMeter(ctx),
	}
	for i, name := range uniqueNames(columns) {
		c := &w.columns[i]
		if c.Name = name; c.Type == expr.Number && (c.Unbounded || digitsOf(c.Width) > longDigits) {
			c.Width, w.unbounded = expr.Width{}, append(w.unbounded, i)
		}
	}
	enc := Encoding[[]expr.Value]{Append: w.appendRow, End: w.appendFooter, Notices: func() []string { return w.notices }}
	return enc, account.Hold(int64(len(columns)) * columnBytes)
}

func (w *parquetWriter) appendRow(dst []byte, row []expr.Value) (_ []byte, err error) {
	if w.out = dst; w.file != nil {
		err = w.writeRow(row)
	} else if err = w.addToSample(row); err == nil && (w.unbounded == nil || w.groupBytes >= w.groupLimit) {
		err = w.begin(false)
	}
	return w.out, err
}

func (w *parquetWriter) appendFooter(dst []byte) (_ []byte, err error) {
	if w.out = dst; w.file == nil {
		err = w.begin(true)
	}
	if err == nil {
		err = w.file.Close()
	}
	return w.out, err
}

func (w *parquetWriter) addToSample(row []expr.Value) error {
	kept := make([]expr.Value, len(row))
	for i, v := range row {
		kept[i] = expr.Value{Type: v.Type, Int: v.Int, Float: v.Float, Text: strings.Clone(v.Text)}
		w.groupBytes += sampledBytes + len(v.Text)
	}
	for _, i := range w.unbounded {
		w.columns[i].Width = widenFor(w.columns[i].Width, row[i].Text)
	}
	w.sample = append(w.sample, kept)
	return w.group.Reach(int64(w.groupBytes) * groupCopies)
}

// begin fixes the types of the columns, and writes the sample. Unless that is complete, a decimal's
// spare digits are shared between the two sides of its point.
func (w *parquetWriter) begin(complete bool) error {
	for _, i := range w.unbounded {
		c := &w.columns[i]
		spare := longDigits - digitsOf(c.Width)
		if spare < 0 {
			c.Type, w.notices = expr.Text, append(w.notices, writtenAsText(c.Name, tooManyDigits))
		} else if !complete {
			c.Scale += uint8(spare / 2)
		}
		c.Whole = longDigits - c.Scale
	}
	root := orderedGroup{Group: parquet.Group{}}
	for _, c := range w.columns {
		root.Group[c.Name] = parquet.Optional(parquetNode(&c))
		root.fields = append(root.fields, parquet.Group{c.Name: root.Group[c.Name]}.Fields()[0])
	}
	// Every reader knows the first version of pages, the plain encoding and Snappy.
	w.file = parquet.NewGenericWriter[any](w, parquet.NewSchema("timesplice", root), parquet.WriteBufferSize(0),
		parquet.DataPageVersion(1), parquet.DefaultEncodingFor(parquet.ByteArray, &parquet.Plain), parquet.Compression(&parquet.Snappy))
	sample := w.sample
	w.sample, w.groupBytes = nil, 0
	for _, row := range sample {
		if err := w.writeRow(row); err != nil {
			return err
		}
	}
	return nil
}

const tooManyDigits = "its numbers need more than the 38 digits of a decimal"

func writtenAsText(column, reason string) string {
	return fmt.Sprintf("the column %q is written as text, since %s", column, reason)
}

// orderedGroup keeps the order of its fields, which a [parquet.Group] would sort.
type orderedGroup struct {
	parquet.Group
	fields []parquet.Field
}

func (g orderedGroup) Fields() []parquet.Field { return g.fields }

func parquetNode(c *sql.Column) parquet.Node {
	switch c.Type {
	case expr.Integer:
		return parquet.Int(64)
	case expr.Number:
		if digitsOf(c.Width) <= shortDigits {
			return parquet.Decimal(int(c.Scale), shortDigits, parquet.Int64Type)
		}
		return parquet.Decimal(int(c.Scale), longDigits, parquet.FixedLenByteArrayType(16))
	case expr.Float:
		return parquet.Leaf(parquet.DoubleType)
	case expr.Boolean:
		return parquet.Leaf(parquet.BooleanType)
	case expr.Time:
		if c.Date {
			return parquet.Date()
		}
		return parquet.Timestamp(parquet.Microsecond)
	case expr.JSON:
		return parquet.JSON()
	}
	return parquet.String()
}

func (w *parquetWriter) Write(p []byte) (int, error) {
	w.out = append(w.out, p...)
	return len(p), nil
}

func (w *parquetWriter) writeRow(row []expr.Value) error {
	for i, column := range w.file.ColumnWriters() {
		w.value[0] = parquet.NullValue().Level(0, 0, i)
		if v := &row[i]; v.Type != expr.Untyped {
			value, err := w.convert(&w.columns[i], v)
			if err != nil {
				return err
			}
			w.value[0] = value.Level(0, 1, i)
		}
		w.groupBytes, w.largestValue = w.groupBytes+valueBytes+len(row[i].Text), max(w.largestValue, len(row[i].Text))
		if _, err := column.WriteRowValues(w.value[:]); err != nil {
			return err
		}
	}
	if err := w.group.Reach(int64(w.groupBytes) * groupCopies); err != nil || w.groupBytes < w.groupLimit {
		return err
	}
	kept := len(w.columns)*chunkBytes + 2*w.largestValue // the footer has each column's least and greatest value
	w.groupBytes, w.largestValue = 0, 0
	return cmp.Or(w.footer.Add(kept), w.file.Flush())
}

// convert returns a value that is valid until the next call.
func (w *parquetWriter) convert(c *sql.Column, v *expr.Value) (parquet.Value, error) {
	switch c.Type {
	case expr.Number:
		return w.convertNumber(c, v.Text)
	case expr.Float:
		return parquet.DoubleValue(v.Float), nil
	case expr.Boolean:
		return parquet.BooleanValue(v.Int != 0), nil
	case expr.Integer, expr.Time:
		if c.Date {
			return parquet.Int32Value(int32(v.Int / day)), nil
		}
		return parquet.Int64Value(v.Int), nil
	}
	w.scratch = append(w.scratch[:0], v.Text...)
	return parquet.ByteArrayValue(w.scratch), checkText(c, v.Text)
}

// convertNumber returns number × 10^c.Scale in two's complement. It never rounds.
func (w *parquetWriter) convertNumber(c *sql.Column, number string) (parquet.Value, error) {
	precision := longDigits
	if digitsOf(c.Width) <= shortDigits {
		precision = shortDigits
	}
	digits, scale := splitNumber(number)
	significant := strings.TrimRight(digits, "0")
	if digits, scale = significant, scale-(len(digits)-len(significant)); digits == "" {
		scale = 0
	}
	length := len(digits) + int(c.Scale) - scale
	if scale > int(c.Scale) || length > precision {
		return parquet.Value{}, classed.Errorf(router.ErrInvalid, "the column %.100q has the number %.100s, which Parquet's DECIMAL(%d, %d) can't hold: in SQL, cast it to CHAR or DOUBLE", c.Name, number, precision, c.Scale)
	}
	var high, low, carry uint64
	for i := range length {
		carry, low = bits.Mul64(low, 10)
		high = high*10 + carry
		if i < len(digits) {
			low, carry = bits.Add64(low, uint64(digits[i]-'0'), 0)
			high += carry
		}
	}
	if strings.HasPrefix(number, "-") {
		low, carry = bits.Sub64(0, low, 0)
		high = -high - carry
	}
	if precision == shortDigits {
		return parquet.Int64Value(int64(low)), nil
	}
	w.scratch = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(w.scratch[:0], high), low)
	return parquet.FixedLenByteArrayValue(w.scratch), nil
}

// splitNumber returns the size of a decimal such as -1.50 or 1e3 as digits × 10^-scale, without
// leading zeros.
func splitNumber(number string) (digits string, scale int) {
	if i := strings.IndexAny(number, "eE"); i >= 0 {
		exponent, _ := strconv.Atoi(number[i+1:]) // package expr has checked it
		number, scale = number[:i], -exponent
	}
	whole, fraction, _ := strings.Cut(number, ".")
	return strings.TrimLeft(whole+fraction, "+-0"), scale + len(fraction)
}

// widenFor returns the least width that includes w and that of a number as it is written.
func widenFor(w expr.Width, number string) expr.Width {
	digits, scale := splitNumber(number)
	widen := func(n uint8, to int) uint8 { return uint8(min(max(int(n), to), math.MaxUint8)) }
	return expr.Width{Whole: widen(w.Whole, len(digits)-scale), Scale: widen(w.Scale, scale)}
}

func digitsOf(w expr.Width) int { return int(w.Whole) + int(w.Scale) }
