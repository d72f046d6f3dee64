//go:build gms_pure_go

package table

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/timesplice/timesplice/internal/base/classed"
)

// noColumn stands in a source for the column of an ambiguous name, so that no outer query supplies one.
const noColumn = "\x00"

// source is an item of FROM. Its map takes a name, in lower case, to the name of its column.
type source struct {
	name    string
	columns map[string]string
}

// has reports whether a name in lower case, after a qualifier that may be empty, can mean a column of s.
func (s source) has(qualifier ast.TableName, name string) bool {
	return s.columns[name] != "" && (qualifier.IsEmpty() || strings.EqualFold(s.name, qualifier.Name.String()))
}

// scope has the names of one query.
type scope struct {
	outer   *scope
	ctes    map[string]source
	sources []source
	merged  []string // the columns of USING and NATURAL JOIN, in lower case
}

func (r *renamer) with(with *ast.With, outer *scope) *scope {
	if with == nil {
		return outer
	}
	s := &scope{outer: outer, ctes: map[string]source{}}
	for _, cte := range with.Ctes {
		name := strings.ToLower(cte.As.String())
		if with.Recursive {
			s.ctes[name] = source{columns: listed(cte.Columns, nil)}
		}
		if sub, ok := cte.Expr.(*ast.Subquery); ok {
			s.ctes[name] = source{columns: listed(cte.Columns, r.query(sub.Select, s))}
		}
	}
	return s
}

// listed returns the columns of an explicit list, or the others if there is none.
func listed(list ast.Columns, others map[string]string) map[string]string {
	if len(list) == 0 {
		return others
	}
	columns := map[string]string{}
	for _, c := range list {
		columns[c.Lowered()] = c.String()
	}
	return columns
}

func (r *renamer) from(from ast.TableExpr, s *scope) {
	switch from := from.(type) {
	case *ast.ParenTableExpr:
		for _, inner := range from.Exprs {
			r.from(inner, s)
		}
	case *ast.JoinTableExpr:
		r.join(from, s)
	case *ast.JSONTableExpr:
		r.expressions(from.Data, s, nil)
	case *ast.AliasedTableExpr:
		switch e := from.Expr.(type) {
		case ast.TableName:
			s.sources = append(s.sources, source{cmp.Or(from.As.String(), e.Name.String()), r.columnsOf(e, s)})
		case *ast.Subquery:
			visible := s.outer
			if from.Lateral {
				visible = s
			}
			s.sources = append(s.sources, source{from.As.String(), listed(e.Columns, r.query(e.Select, visible))})
		case *ast.ValuesStatement:
			r.expressions(e.Rows, s.outer, nil)
			s.sources = append(s.sources, source{from.As.String(), listed(e.Columns, nil)})
		}
	}
}

func (r *renamer) join(join *ast.JoinTableExpr, s *scope) {
	first := len(s.sources)
	r.from(join.LeftExpr, s)
	middle := len(s.sources)
	r.from(join.RightExpr, s)
	left, right := map[string]string{}, map[string]string{}
	for i, from := range s.sources[first:] {
		if first+i < middle {
			maps.Copy(left, from.columns)
		} else {
			maps.Copy(right, from.columns)
		}
	}
	for name, column := range left {
		at := slices.IndexFunc(join.Condition.Using, func(c ast.ColIdent) bool { return c.Lowered() == name })
		if strings.EqualFold(right[name], column) && (at >= 0 || strings.HasPrefix(join.Join, "natural")) {
			if column == noColumn {
				r.err = classed.Errorf(classed.ErrInvalid, "%w", r.ambiguous[name])
			} else if s.merged = append(s.merged, strings.ToLower(column)); at >= 0 {
				join.Condition.Using[at] = ast.NewColIdent(strings.ToLower(column))
			}
		}
	}
	r.expressions(join.Condition.On, &scope{outer: s.outer, sources: s.sources[first:], merged: s.merged}, nil)
}

// columnsOf returns nil for a table that can't be read. The engine will report that.
func (r *renamer) columnsOf(name ast.TableName, s *scope) map[string]string {
	for ; s != nil; s = s.outer {
		if cte, ok := s.ctes[strings.ToLower(name.Name.String())]; ok {
			if !name.DbQualifier.IsEmpty() { // the engine would read the WITH
				r.refuse("%q is both a table and a WITH: give the WITH another name", name.Name.String())
			}
			return cte.columns
		}
	}
	if !strings.EqualFold(cmp.Or(name.DbQualifier.String(), r.database), Database) {
		return nil
	}
	t, err := r.snapshot.table(r.ctx, name.Name.String())
	if err != nil || t.pin(r.ctx) != nil {
		return nil
	}
	for _, alias := range t.all.Columns[0].Aliases {
		others, seen := r.integerID[strings.ToLower(alias)]
		r.integerID[strings.ToLower(alias)] = t.all.IntegerIDs && (others || !seen)
	}
	columns := map[string]string{}
	for _, c := range t.all.Columns {
		for _, name := range append([]string{c.Name}, c.Aliases...) {
			columns[strings.ToLower(name)] = c.Name
		}
	}
	for name, err := range t.all.Ambiguous {
		columns[name], r.ambiguous[name] = noColumn, err
	}
	return columns
}
