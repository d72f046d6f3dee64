package render

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"math/bits"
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
	groupCopies = 4
	valueBytes  = 16       // a number, or the length and the level of a text
	columnBytes = 40 << 10 // the writer of a column, with its first page buffer
	chunkBytes  = 1 << 10  // what the footer keeps about one column of one group

	// The digits of a decimal of 8 and of 16 bytes. Few readers take a wider one.
	shortDigits, longDigits = 18, 38
)

// parquetWriter keeps one row group in memory. A file is unreadable until its footer is written,
// so a part of one can't pass for the whole.
type parquetWriter struct {
	file    *parquet.Writer
	columns []sql.Column
	out     []byte // the caller's buffer, during a call

	groupLimit, groupBytes, largestValue int
	group, footer                        quota.Meter

	value   [1]parquet.Value
	scratch []byte
}

func parquetRows(ctx context.Context, columns []sql.Column) (enc Encoding[[]expr.Value], _ error) {
	account := quota.From(ctx)
	if err := account.Hold(int64(len(columns)) * columnBytes); err != nil {
		return enc, err
	}
	w := &parquetWriter{
		groupLimit: int(min(max(account.Limit()/64, minGroupBytes), maxGroupBytes)),
		group:      quota.NewMeter(ctx), footer: quota.NewMeter(ctx),
	}
	root := orderedGroup{Group: parquet.Group{}}
	for i, name := range uniqueNames(columns) {
		c := columns[i]
		if c.Type == expr.Number && (c.Unbounded || digitsOf(&c) > longDigits && c.Scale > longDigits-shortDigits) {
			c.Type = expr.Text
			enc.Notices = append(enc.Notices, fmt.Sprintf("the column %q is written as text, since its numbers may have over %d digits: in SQL, cast it to DECIMAL(38, 10) or DOUBLE", name, longDigits))
		}
		w.columns, root.Group[name] = append(w.columns, c), parquet.Optional(parquetNode(&c))
		root.fields = append(root.fields, parquet.Group{name: root.Group[name]}.Fields()[0])
	}
	// Every reader knows the first version of pages, the plain encoding and Snappy.
	w.file = parquet.NewWriter(w, parquet.NewSchema("timesplice", root), parquet.WriteBufferSize(0),
		parquet.DataPageVersion(1), parquet.DefaultEncodingFor(parquet.ByteArray, &parquet.Plain), parquet.Compression(&parquet.Snappy))
	enc.Append, enc.End = w.appendRow, w.appendFooter
	return enc, nil
}

// orderedGroup keeps the order of its fields, which a [parquet.Group] would sort.
type orderedGroup struct {
	parquet.Group
	fields []parquet.Field
}

func (g orderedGroup) Fields() []parquet.Field { return g.fields }

func digitsOf(c *sql.Column) int { return int(c.Whole) + int(c.Scale) }

func parquetNode(c *sql.Column) parquet.Node {
	switch c.Type {
	case expr.Integer:
		return parquet.Int(64)
	case expr.Number:
		if digitsOf(c) <= shortDigits {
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

func (w *parquetWriter) appendRow(dst []byte, row []expr.Value) (_ []byte, err error) {
	w.out = dst
	for i, column := range w.file.ColumnWriters() {
		w.value[0] = parquet.NullValue().Level(0, 0, i)
		if v := &row[i]; v.Type != expr.Untyped {
			value, err := w.convert(&w.columns[i], v)
			if err != nil {
				return dst, err
			}
			w.value[0] = value.Level(0, 1, i)
		}
		w.groupBytes, w.largestValue = w.groupBytes+valueBytes+len(row[i].Text), max(w.largestValue, len(row[i].Text))
		if _, err := column.WriteRowValues(w.value[:]); err != nil {
			return dst, err
		}
	}
	if err = w.group.Reach(int64(w.groupBytes) * groupCopies); err == nil && w.groupBytes >= w.groupLimit {
		// The footer also keeps each column's least and greatest value.
		err = cmp.Or(w.footer.Add(len(w.columns)*chunkBytes+2*w.largestValue), w.file.Flush())
		w.groupBytes, w.largestValue = 0, 0
	}
	return w.out, err
}

func (w *parquetWriter) appendFooter(dst []byte) ([]byte, error) {
	w.out = dst
	err := w.file.Close()
	return w.out, err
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
	if digitsOf(c) <= shortDigits {
		precision = shortDigits
	}
	digits, scale := significantDigits(number)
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

// significantDigits returns the size of a decimal such as -1.50 or 1e3 as digits × 10^-scale,
// without a zero at either end of the digits.
func significantDigits(number string) (digits string, scale int) {
	if i := strings.IndexAny(number, "eE"); i >= 0 {
		exponent, _ := strconv.Atoi(number[i+1:]) // package expr has checked it
		number, scale = number[:i], -exponent
	}
	whole, fraction, _ := strings.Cut(number, ".")
	padded := strings.TrimLeft(whole+fraction, "+-0")
	if digits = strings.TrimRight(padded, "0"); digits == "" {
		return "", 0
	}
	return digits, scale + len(fraction) - (len(padded) - len(digits))
}
