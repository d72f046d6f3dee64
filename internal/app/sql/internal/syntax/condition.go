//go:build gms_pure_go

package syntax

import (
	"context"
	"reflect"

	"github.com/dolthub/go-mysql-server/sql/planbuilder"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"
)

// ConditionTable is the table that [ParseCondition] selects from.
const ConditionTable = "records"

// ParseCondition returns a SELECT whose WHERE is text. The condition can see only one record at a time.
func ParseCondition(ctx context.Context, text string) (_ *ast.Select, err error) {
	const prefix = "SELECT 1 FROM " + ConditionTable + " WHERE "
	statement, err := parse(ctx, prefix, text, ast.ParserOptions{})
	if err != nil {
		return nil, err
	}
	s, ok := statement.(*ast.Select)
	if !ok || s.Where == nil || !reflect.DeepEqual(*s, ast.Select{SelectExprs: s.SelectExprs, From: s.From, Where: s.Where, Comments: s.Comments, Lock: s.Lock}) ||
		s.Lock != nil && s.Lock.Type != "" {
		return nil, invalid("a filter is one condition, with no clause after it")
	}
	Walk(s.Where, func(n ast.SQLNode, _ int) bool {
		switch n := n.(type) {
		case *ast.Subquery:
			err = invalid("a filter can't have a subquery: use a SQL statement")
		case *ast.SQLVal:
			if n.Type == ast.ValArg {
				err = invalid("a filter can't have a placeholder")
			}
		case *ast.FuncExpr, *ast.GroupConcatExpr:
			if f, ok := n.(*ast.FuncExpr); !ok || f.Over != nil || IsAggregate(f) {
				err = invalid("a filter can't have an aggregate or a window function: use a SQL statement")
			}
		}
		return err == nil
	})
	return s, err
}

// IsAggregate reports whether f is an aggregate function.
func IsAggregate(f *ast.FuncExpr) bool {
	is, _ := planbuilder.IsAggregateFunc(nil, f.Name.Lowered()) // it only compares names
	return is
}
