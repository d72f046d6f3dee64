package parquet

import (
	"context"
	"errors"
	"io"
	"math"
	"strings"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"

	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// Footer describes a file for reading by columns. It keeps no reference to the file, and is safe for
// concurrent use once [Footer.Split] has returned.
type Footer struct {
	Fields []Field
	Parts  []Part
	Rows   int64

	file    *parquet.File
	details details
	limits  Limits
	indexes [][]pageIndex // by row group and field; nil for a row group that is one part
	size    int
}

// Form says what the words of a [Column] mean.
type Form uint8

// The forms.
const (
	Cells    Form = iota // an offset and a length in the column's text
	Integers             // units of 10^-Scale
	Floats               // doubles, encoded so that the words sort in numeric order, as in agg.Value.Int
	Times                // units since 1970
	Booleans             // 0 or 1
)

// Field is a top-level column of a file.
type Field struct {
	Name string
	Type expr.Type
	// Form is the form of the field's columns. A column falls back to Cells if one of its values doesn't fit this
	// form.
	Form Form
	// Digits is the precision of an Integer or a Number, and Scale is how many of those digits follow the point.
	Digits, Scale int
	Unit          timetext.Unit // of Times
	Zoned         bool          // Times are in UTC, and not on some wall clock

	nested   bool
	column   *parquet.Column
	elements []format.SchemaElement // the schema, starting at this field's element
	first    int                    // the index of its first leaf
	leaves   int

	kind       parquet.Kind
	unsigned   bool
	isString   bool      // a value that is UTF-8 is its own text
	ordered    bool      // the file's bounds are in the order of the values
	format     formatter // of the stored values
	formatWord formatter // of the words, as Int64 values
}

// ReadFooter reads a file's footer. Each row group is one part.
func ReadFooter(ctx context.Context, file io.ReaderAt, size int64, limits Limits) (f *Footer, err error) {
	defer recoverError(&err)
	memory := quota.NewMeter(ctx)
	defer memory.Release()
	f = &Footer{limits: limits}
	if f.file, err = openFile(&memory, file, size, limits, &f.details); err != nil {
		return nil, err
	}
	meta, r := f.file.Metadata(), Reader{}
	elements := []format.SchemaElement(meta.Schema)[1:]
	for _, c := range f.file.Root().Columns() {
		field := Field{Name: c.Name(), Type: expr.JSON, column: c, elements: elements, first: len(r.columns), nested: !c.Leaf() || c.Repeated()}
		n := r.newNode(c, &elements)
		if field.leaves = len(n.columns); !field.nested {
			field.describe(n.format, meta)
		}
		if field.leaves > 0 {
			f.Fields = append(f.Fields, field)
		}
	}
	for i, group := range meta.RowGroups {
		switch {
		case len(group.Columns) != len(r.columns) || group.NumRows < 0:
			return nil, errors.New("a row group doesn't match the schema")
		case group.NumRows > math.MaxInt32:
			return nil, limits.reserve(&memory, math.MaxInt64)
		case group.NumRows > 0 && len(r.columns) > 0:
			f.Parts, f.Rows = append(f.Parts, Part{Group: i, To: int(group.NumRows), Row: f.Rows}), f.Rows+group.NumRows
		}
	}
	const chunkBytes = 800 // as the library holds it
	f.size = int(f.details.length) + chunkBytes*len(r.columns)*(len(meta.RowGroups)+1)
	return f, nil
}

// Size returns about how many bytes f occupies.
func (f *Footer) Size() int { return f.size }

// Length returns how many bytes the footer takes at the end of the file.
func (f *Footer) Length() int64 { return f.details.length }

// RowBytes returns the average size of a row, as its pages hold it before compression.
func (f *Footer) RowBytes() int64 {
	var total int64
	for i := range f.file.Metadata().RowGroups {
		total += max(f.file.Metadata().RowGroups[i].TotalByteSize, 0)
	}
	return max(total, 0) / max(f.Rows, 1)
}

// describe sets the type, form and formatters of a field that isn't nested.
func (f *Field) describe(stored formatter, meta *format.FileMetaData) {
	f.kind, f.format, f.formatWord = f.column.Type().Kind(), stored, stored
	whole, bytes := f.kind == parquet.Int32 || f.kind == parquet.Int64, f.kind == parquet.ByteArray || f.kind == parquet.FixedLenByteArray
	// Without a stated order, old writers compared bytes and unsigned numbers as signed.
	stated := false
	if f.first < len(meta.ColumnOrders) {
		_, stated = meta.ColumnOrders[f.first].Value.(*format.TypeDefinedOrder)
	}
	f.Type, f.ordered = expr.Text, !bytes && f.kind != parquet.Int96 && (stated || len(meta.ColumnOrders) == 0)
	switch l := logicalType(f.column.Type(), &f.elements[0]).(type) {
	case *format.TimestampType:
		f.Type, f.Form, f.Unit, f.Zoned = expr.Time, Times, unitOf(l.Unit), l.IsAdjustedToUTC
	case *format.DateType:
		f.Type, f.Form, f.Unit = expr.Time, Times, timetext.Days
	case *format.TimeType, *format.UUIDType:
		f.ordered = false
	case *format.Float16Type:
		f.Type = expr.Float
	case *format.JsonType:
		f.Type = expr.JSON
	case *format.DecimalType:
		f.Type, f.Digits, f.Scale = expr.Number, int(l.Precision), int(l.Scale)
		if f.Scale >= 0 && f.Scale <= 18 && (whole || bytes) {
			f.Form, f.ordered = Integers, f.ordered || stated && !misordersDecimals(meta.CreatedBy)
		}
	case *format.IntType:
		f.unsigned, f.ordered = !l.IsSigned, f.ordered && (l.IsSigned || stated)
		f.describePlain()
	case *format.StringType, *format.EnumType:
		f.ordered = f.ordered || bytes && stated
		f.describePlain()
	default:
		f.describePlain()
	}
	if f.Form == Times && !whole && f.kind != parquet.Int96 {
		f.Form = Cells
	}
	f.ordered = f.ordered && (f.Form != Cells || f.isString)
}

// describePlain sets the type and form from the physical type.
func (f *Field) describePlain() {
	switch f.kind {
	case parquet.Boolean:
		f.Type, f.Form = expr.Boolean, Booleans
	case parquet.Int32:
		f.Type, f.Form, f.Digits, f.formatWord = expr.Integer, Integers, 10, appendPlain
	case parquet.Int64:
		if f.Type, f.Form, f.Digits = expr.Integer, Integers, 19; f.unsigned {
			f.Type, f.Digits = expr.Number, 20
		}
	case parquet.Int96:
		f.Type, f.Form, f.Unit, f.Zoned = expr.Time, Times, timetext.Nanoseconds, true
		f.formatWord = timeFormatter(format.TimeUnit{}, utcLayout)
	case parquet.Float, parquet.Double:
		f.Type, f.Form = expr.Float, Floats
	default:
		f.isString = true
	}
}

// misordersDecimals reports whether a writer may have computed wrong bounds for decimals that are stored as
// bytes, as Arrow did before version 4.
func misordersDecimals(writer string) bool {
	version, ok := strings.CutPrefix(writer, "parquet-cpp-arrow version ")
	return strings.HasPrefix(writer, "parquet-cpp version") || ok && len(version) > 1 && version[0] < '4' && version[1] == '.'
}
