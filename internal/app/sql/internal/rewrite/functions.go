//go:build gms_pure_go

package rewrite

import (
	"slices"
	"strconv"
	"strings"

	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/timesplice/timesplice/internal/app/sql/internal/dialect"
	"github.com/timesplice/timesplice/internal/app/sql/internal/syntax"
	"github.com/timesplice/timesplice/internal/base/suggest"
)

func argumentsOf(name string, list ast.SelectExprs) (args []ast.Expr) {
	for _, arg := range list {
		if arg, ok := arg.(*ast.AliasedExpr); ok {
			args = append(args, arg.Expr)
		} else if name == "count" && len(list) == 1 {
			return []ast.Expr{numberOf(1)}
		} else {
			dialect.Refuse("the function %s doesn't take *", name)
		}
	}
	return args
}

func (r *rewriter) function(e *ast.FuncExpr) ast.Expr {
	name := e.Name.Lowered()
	class := dialect.ClassOf(name)
	if class == dialect.Unknown || !e.Qualifier.IsEmpty() {
		hint := ": docs/sql-dialect.md lists the functions"
		if nearest := suggest.Nearest(name, dialect.Functions()); nearest != "" {
			hint = ": did you mean " + nearest + "?"
		}
		dialect.Refuse("the function %.60s%w is not allowed%s", name, syntax.Locate(r.text, name), hint)
	}
	args := argumentsOf(name, e.Exprs)
	if e.Distinct && (class == dialect.Scalar || e.Over != nil || name == "json_arrayagg") {
		dialect.Refuse("%s doesn't take DISTINCT here: use SELECT DISTINCT in a subquery", name)
	}
	switch name {
	case "date_add", "adddate", "date_sub", "subdate":
		if len(args) != 2 {
			dialect.Refuse("the function %s takes a time and an INTERVAL", name)
		} else if _, ok := args[1].(*ast.IntervalExpr); !ok {
			args[1] = &ast.IntervalExpr{Expr: args[1], Unit: "day"}
		}
		return binary(map[bool]string{true: "+", false: "-"}[strings.Contains(name, "add")], args[0], args[1])
	case "json_arrayagg":
		args = slices.Insert(args, 0, numberOf(1))
	}
	f := callOf(name, args...)
	switch {
	case e.Over != nil:
		f = windowCall(name, args, e.Over)
	case class == dialect.Positional:
		dialect.Refuse("the function %s needs OVER", name)
	case e.Distinct:
		f.Name = ast.NewColIdent(name + dialect.DistinctSuffix)
	case name == "count" && len(args) == 0:
		dialect.Refuse("count needs an argument, or *")
	case name == "count" && len(args) == 1:
		if v, ok := args[0].(*ast.SQLVal); ok && v.Type == ast.IntVal {
			f.Exprs[0] = new(ast.StarExpr) // the engine's own, which the shards can answer
			return f
		}
	}
	if name == "avg" {
		return callOf("rounded", r.marked(f))
	}
	return r.marked(f)
}

// marked gives the call of an aggregate its [dialect.DepthMark].
func (r *rewriter) marked(f *ast.FuncExpr) *ast.FuncExpr {
	if dialect.IsAggregate(f.Name.Lowered()) {
		f.Name = ast.NewColIdent(f.Name.Lowered() + strings.Repeat(dialect.DepthMark, r.depth))
	}
	return f
}

func groupConcat(e *ast.GroupConcatExpr) *ast.FuncExpr {
	parts := argumentsOf("group_concat", e.Exprs)
	args := []ast.Expr{parts[0], textOf(e.Separator.SeparatorString)}
	if len(parts) > 1 {
		args[0] = callOf("concat", parts...)
	}
	if e.Separator.DefaultSeparator {
		args[1] = textOf(",")
	}
	for _, by := range e.OrderBy {
		key := by.Expr
		if v, ok := key.(*ast.SQLVal); ok && v.Type == ast.IntVal {
			i, err := strconv.Atoi(string(v.Val))
			if err != nil || i < 1 || i > len(parts) {
				dialect.Refuse("group_concat has no argument %s to order by", v.Val)
			}
			key = parts[i-1]
		}
		args = append(args, key, numberOf(signOf(by)))
	}
	if e.Distinct == "" {
		return callOf("group_concat", args...)
	} else if len(parts) > 1 {
		dialect.Refuse("group_concat with DISTINCT takes one value: use concat()")
	}
	return callOf("group_concat"+dialect.DistinctSuffix, args...)
}

func signOf(by *ast.Order) int {
	if by.Direction == ast.DescScr {
		return -1
	}
	return 1
}
