//go:build gms_pure_go

package table

import (
	"fmt"
	"strings"

	"github.com/cockroachdb/apd/v3"
	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// commonDigits is the precision of a DECIMAL that most programs can take.
const commonDigits = 38

func typeOf(c *expr.Column) gms.Type {
	switch c.Type {
	case expr.Integer:
		return types.Int64
	case expr.Number:
		return types.MustCreateColumnDecimalType(digitsOf(c))
	case expr.Float:
		return types.Float64
	case expr.Boolean:
		return types.Boolean
	case expr.Time:
		return types.DatetimeMaxPrecision
	case expr.JSON:
		return types.JSON
	}
	return types.LongText
}

func digitsOf(c *expr.Column) (precision, scale uint8) {
	switch {
	case c.Unbounded:
		return expr.MaxDigits, expr.MaxScale
	case c.Scale <= expr.MaxScale && int(c.Whole)+int(c.Scale) <= commonDigits:
		return commonDigits, c.Scale
	}
	return expr.MaxDigits, min(c.Scale, expr.MaxScale)
}

// describe tells a column's type and where that came from.
func describe(c *expr.Column) string {
	parts := []string{c.Type.String() + map[expr.Source]string{
		expr.FromSettings: ", declared in dataset.yaml",
		expr.FromStores:   ", from the stores",
		expr.FromValues:   ", from the values",
	}[c.Source]}
	if c.Notation != expr.Plain {
		parts = append(parts, "written as "+c.Notation.String())
	}
	if zone := c.Zone.String(); zone != "" {
		parts = append(parts, "written in "+zone)
	}
	if len(c.Aliases) > 0 {
		parts = append(parts, "also named "+strings.Join(c.Aliases, ", "))
	}
	if c.Doubt != nil {
		parts = append(parts, c.Doubt.Error())
	}
	return strings.Join(parts, "; ")
}

// Row returns a record as a row of t in which only the columns at the given positions are set.
func (t *Table) Row(ctx *gms.Context, r *shardstore.Record, positions []int) (_ gms.Row, err error) {
	row := make(gms.Row, len(t.Columns))
	var v expr.Value
	for _, i := range positions {
		c := t.Columns[i]
		if fit := r.Read(c, &v); fit == expr.Misfits && !c.MayMisfit { // no notice would count it
			return nil, classed.Errorf(classed.ErrUnavailable, "the field %q of the record %.100q is no %s, so its store has changed since the types were found: "+
				"try again after the next rescan", c.Name, r.ID, c.Type)
		} else if fit != expr.Fits {
			continue
		}
		switch c.Type {
		case expr.Integer:
			row[i] = v.Int
		case expr.Number:
			row[i], err = decimalOf(c, v.Text)
		case expr.Float:
			row[i] = v.Float
		case expr.Boolean:
			row[i] = int8(v.Int)
		case expr.Time:
			row[i] = span.Time(v.Int).Time()
		case expr.JSON:
			row[i], err = DocumentOf(ctx, v.Text)
		default:
			row[i] = strings.Clone(v.Text) // or a row that is kept would keep the shard's whole block
		}
		if err != nil {
			return nil, classed.Errorf(classed.ErrInvalid, "the field %q of the record %.100q: %w", c.Name, r.ID, err)
		}
	}
	return row, nil
}

// decimalOf gives all values of a column the same exponent, since the engine tells 1.5 from 1.50
// when it groups them.
func decimalOf(c *expr.Column, text string) (*apd.Decimal, error) {
	precision, scale := digitsOf(c)
	d := agg.NumberValue(text, scale).Decimal(new(apd.Decimal))
	if !quantize(c, d) {
		return nil, fmt.Errorf("%.80s doesn't fit DECIMAL(%d,%d): declare the field as a float in dataset.yaml", text, precision, scale)
	}
	return d, nil
}

// quantize gives d the exponent of the column's type, and reports whether it fits that.
func quantize(c *expr.Column, d *apd.Decimal) bool {
	precision, scale := digitsOf(c)
	if d.Exponent == -int32(scale) && d.Coeff.IsInt64() && !d.IsZero() {
		return true
	}
	flags, err := apd.BaseContext.WithPrecision(uint32(precision)).Quantize(d, d, -int32(scale))
	d.Negative = d.Negative && !d.IsZero()
	return err == nil && !flags.Inexact()
}
