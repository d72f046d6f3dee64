//go:build gms_pure_go

package rewrite

import (
	"strings"

	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/timesplice/timesplice/internal/app/sql/internal/dialect"
	"github.com/timesplice/timesplice/internal/app/sql/internal/syntax"
)

// compare rewrites a comparison of values or of rows.
func compare(e *ast.ComparisonExpr) ast.Expr {
	operator, not := strings.CutPrefix(e.Operator, "not ")
	if operator == ast.NotEqualStr {
		operator, not = ast.EqualStr, true
	}
	left, isRow := e.Left.(ast.ValTuple)
	list, isList := e.Right.(ast.ValTuple)
	var test ast.Expr
	switch {
	case operator == ast.InStr && isRow && isList:
		tests := make([]ast.Expr, len(list))
		for i, item := range list {
			tests[i] = compareRows(ast.EqualStr, repeatable(left), item)
		}
		test = anyOf(tests)
	case operator == ast.InStr && isRow:
		test = callOf("in_subquery", append(left, e.Right)...)
	case operator == ast.InStr && isList:
		test = callOf(dialect.In, append([]ast.Expr{e.Left}, list...)...)
	case operator == ast.InStr:
		test = callOf("in_subquery", e.Left, e.Right)
	case isRow:
		test = compareRows(operator, left, e.Right)
	case operator == ast.RegexpStr:
		test = callOf("regexp_like", e.Left, e.Right)
	case e.Escape != nil:
		test = callOf(operator, e.Left, e.Right, e.Escape)
	default:
		test = callOf(operator, e.Left, e.Right)
	}
	return negated(test, not)
}

// compareRows writes a comparison of two rows as comparisons of their columns.
func compareRows(operator string, left ast.ValTuple, other ast.Expr) ast.Expr {
	right, ok := other.(ast.ValTuple)
	if !ok || len(left) != len(right) || len(left) > 64 {
		dialect.Refuse("a row can be compared only with a list of as many values, at most 64")
	}
	switch {
	case len(left) == 1:
		return callOf(operator, left[0], right[0])
	case operator == ast.EqualStr || operator == ast.NullSafeEqualStr:
		return &ast.AndExpr{Left: callOf(operator, left[0], right[0]), Right: compareRows(operator, left[1:], right[1:])}
	}
	heads := repeatable(ast.ValTuple{left[0], right[0]})
	tie := &ast.AndExpr{Left: callOf(ast.EqualStr, heads...), Right: compareRows(operator, left[1:], right[1:])}
	return &ast.OrExpr{Left: callOf(operator[:1], heads...), Right: tie}
}

// repeatable returns the values of a row that is about to be written out more than once. Rows within
// them could make the statement grow exponentially.
func repeatable(row ast.ValTuple) ast.ValTuple {
	nodes := 0
	var count func(ast.Expr) ast.Expr
	count = func(e ast.Expr) ast.Expr {
		if nodes++; nodes > 64 {
			dialect.Refuse("a row in a comparison is too complex: compare its columns one by one")
		}
		syntax.Replace(e, count)
		return e
	}
	syntax.Replace(row, count)
	return row
}

// anyOf joins conditions with OR, in a balanced tree.
func anyOf(tests []ast.Expr) ast.Expr {
	if len(tests) == 1 {
		return tests[0]
	}
	return &ast.OrExpr{Left: anyOf(tests[:len(tests)/2]), Right: anyOf(tests[len(tests)/2:])}
}
