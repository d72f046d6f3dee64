package table

import (
	"reflect"
	"regexp"
	"slices"
	"strconv"

	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
)

var precision = regexp.MustCompile(`\(\s*(\d{1,4})\s*(?:,\s*(-?\d{1,4})\s*)?\)`)

// Digits returns how many digits a type such as DECIMAL(10,2) allows before and after the point.
func (c *Column) Digits() (whole, scale int, ok bool) {
	found := precision.FindStringSubmatch(c.Declaration)
	if found == nil {
		return 0, 0, false
	}
	all, _ := strconv.Atoi(found[1])  // the pattern allows only digits
	scale, _ = strconv.Atoi(found[2]) // an absent scale gives 0
	return max(all-scale, 0), max(scale, 0), true
}

// addValues adds a row with all columns to the profiles.
func (s *Summary) addValues(row []any) {
	for i, value := range row {
		if value != nil {
			s.Values[i].Add(sql.Cell(value))
		}
	}
}

// Schema returns the schema of the fields, from their declarations and from Values. If that
// equals last it returns last, so that the router can tell that nothing has changed.
func (s *Summary) Schema(last *expr.Schema) *expr.Schema {
	var all expr.Schema
	names := s.fieldNames()
	for i, c := range s.Columns {
		if name := sql.ValidUTF8(c.Name); slices.Contains(names, name) {
			var p expr.Profile
			if s.Values != nil {
				p = s.Values[i]
			}
			s.Declare(c, &p)
			all.Field(name).Merge(&p)
		}
	}
	all.MarkTwins(names)
	schema := &expr.Schema{Fields: all.Fields}
	if s.ID != nil && s.ID != s.RowID {
		var id expr.Profile
		if c := s.Column(s.ID.Name); c != nil {
			s.Declare(*c, &id)
		}
		if schema.Names.ID, schema.Names.IDTypes = s.nameOr(s.ID, "id"), 1<<expr.Text; id.Declared.Has(expr.Integer) {
			schema.Names.IDTypes = 1 << expr.Integer
		}
	}
	if schema.Names.Start, schema.Names.End = s.nameOr(&s.Start.Column, "start"), []string{"end"}; s.End != nil {
		schema.Names.End = s.nameOr(&s.End.Column, "end")
	}
	if reflect.DeepEqual(schema, last) {
		return last
	}
	return schema
}

// nameOr returns the name of part, which is the id, the start or the end, if part is a whole column of
// the table. It returns own for anything else, such as joined columns or a bound of a range.
func (s *Summary) nameOr(part *Column, own string) []string {
	if c := s.Column(part.Name); c == nil || c.Range.Name != "" {
		return []string{own}
	}
	return []string{sql.ValidUTF8(part.Name)}
}
