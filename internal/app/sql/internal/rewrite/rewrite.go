//go:build gms_pure_go

// Package rewrite changes a syntax tree into one that the engine binds and answers rightly.
//
// Each operator becomes a call of a function of package dialect, and so does a window with its
// frame. A call of any function that the dialect doesn't list is refused. A SELECT that the engine
// would get wrong, such as one with both groups and windows, becomes two that are nested.
package rewrite

import (
	"reflect"
	"slices"
	"strconv"
	"strings"

	gms "github.com/dolthub/go-mysql-server/sql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/timesplice/timesplice/internal/app/sql/internal/dialect"
	"github.com/timesplice/timesplice/internal/app/sql/internal/mysqltime"
	"github.com/timesplice/timesplice/internal/app/sql/internal/syntax"
)

// Statement changes a statement in place, before its names are resolved. It gives each placeholder
// its value from params, if that has one.
func Statement(ctx *gms.Context, statement ast.Statement, params map[string]ast.Expr) (err error) {
	defer dialect.Catch(&err)
	wrappers := map[*ast.Expr]string{} // the function to put around an expression, once that is rewritten
	syntax.Walk(statement, func(n ast.SQLNode, _ int) bool {
		switch n := n.(type) {
		case *ast.Select:
			resolveHaving(n)
			arrangeWindows(n)
			for _, place := range afterGrouping(n) {
				wrappers[place] = "outer"
			}
		case *ast.JoinTableExpr:
			wrappers[&n.Condition.On] = "truth"
		case *ast.Where:
			wrappers[&n.Expr] = "truth"
		}
		return true
	})
	r := rewriter{text: ctx.Query(), params: params, done: map[ast.Expr]ast.Expr{}, spellings: map[string][]string{}}
	syntax.Replace(statement, r.expression)
	for place, name := range wrappers {
		if *place != nil {
			*place = callOf(name, *place)
		}
	}
	return nil
}

type rewriter struct {
	text   string
	params map[string]ast.Expr
	depth  int // in subqueries
	// done has the result for each node, since the calls of a named window share its nodes.
	done map[ast.Expr]ast.Expr
	// spellings has the texts of the statement, by their lower case.
	spellings map[string][]string
}

func (r *rewriter) expression(e ast.Expr) ast.Expr {
	if reflect.TypeOf(e).Kind() != reflect.Pointer {
		syntax.Replace(e, r.expression)
		return e
	}
	if r.done[e] == nil {
		depth := r.depth
		switch e.(type) {
		case *ast.Subquery, *ast.ExistsExpr:
			r.depth++
		}
		syntax.Replace(e, r.expression)
		r.depth = depth
		changed := r.node(e)
		if r.done[e] = changed; reflect.TypeOf(changed).Kind() == reflect.Pointer {
			r.done[changed] = changed
		}
	}
	return r.done[e]
}

func callOf(name string, args ...ast.Expr) *ast.FuncExpr {
	f := &ast.FuncExpr{Name: ast.NewColIdent(name)}
	for _, arg := range args {
		f.Exprs = append(f.Exprs, &ast.AliasedExpr{Expr: arg})
	}
	return f
}

func textOf(s string) ast.Expr { return ast.NewStrVal([]byte(s)) }
func numberOf(n int) ast.Expr  { return ast.NewIntVal([]byte(strconv.Itoa(n))) }

// node rewrites an expression whose children have been rewritten.
func (r *rewriter) node(e ast.Expr) ast.Expr {
	switch e := e.(type) {
	case *ast.SQLVal:
		return r.value(e)
	case *ast.ParenExpr:
		if _, isLiteral := e.Expr.(*ast.SQLVal); !isLiteral { // (1) is no position in GROUP BY
			return e.Expr
		}
	case *ast.AndExpr:
		e.Left, e.Right = callOf("truth", e.Left), callOf("truth", e.Right)
	case *ast.OrExpr:
		e.Left, e.Right = callOf("truth", e.Left), callOf("truth", e.Right)
	case *ast.XorExpr:
		e.Left, e.Right = callOf("truth", e.Left), callOf("truth", e.Right)
	case *ast.NotExpr:
		e.Expr = callOf("truth", e.Expr)
	case *ast.IsExpr:
		if e.Operator != ast.IsNullStr && e.Operator != ast.IsNotNullStr {
			e.Expr = callOf("truth", e.Expr)
		}
	case *ast.ComparisonExpr:
		return compare(e)
	case *ast.RangeCond:
		return negated(callOf("between", e.Left, e.From, e.To), e.Operator == ast.NotBetweenStr)
	case *ast.BinaryExpr:
		return binary(e.Operator, e.Left, e.Right)
	case *ast.UnaryExpr:
		return unary(e)
	case *ast.CaseExpr:
		return caseOf(e)
	case *ast.FuncExpr:
		return r.function(e)
	case *ast.GroupConcatExpr:
		return r.marked(groupConcat(e))
	case *ast.ConvertExpr:
		checkCharset(e.Type.Charset)
		return castOf(e.Expr, e.Type)
	case *ast.ConvertUsingExpr:
		checkCharset(e.Type)
		return castOf(e.Expr, &ast.ConvertType{Type: "char"})
	case *ast.CollateExpr:
		if name := strings.ToLower(e.Collation); !strings.HasSuffix(name, "_bin") && name != "binary" {
			dialect.Refuse("text compares bytewise, not by the collation %.40s: use lower() to ignore case", name)
		}
		return castOf(e.Expr, &ast.ConvertType{Type: "char"})
	case *ast.SubstrExpr:
		args := []ast.Expr{e.Name, e.From, e.To}
		if e.Name == nil {
			args[0] = r.value(e.StrVal)
		}
		return callOf("substring", slices.DeleteFunc(args, func(e ast.Expr) bool { return e == nil })...)
	case *ast.TrimExpr:
		return callOf("trim", e.Str, e.Pattern, textOf(e.Dir))
	case *ast.TimestampFuncExpr:
		if e.Name == "timestampadd" {
			return binary("+", e.Expr2, &ast.IntervalExpr{Expr: e.Expr1, Unit: e.Unit})
		}
		return callOf(e.Name, textOf(strings.ToLower(e.Unit)), e.Expr1, e.Expr2)
	case *ast.ExtractFuncExpr:
		if _, ok := mysqltime.Units[strings.ToLower(e.Unit)]; !ok {
			dialect.Refuse("EXTRACT doesn't take the unit %.40s: use date_format()", strings.ToUpper(e.Unit))
		}
		return callOf(strings.ToLower(e.Unit), e.Expr)
	case *ast.CharExpr, *ast.MatchExpr, *ast.ValuesFuncExpr:
		dialect.Refuse("%.60s is not supported", ast.String(e))
	}
	return e
}

func (r *rewriter) value(e *ast.SQLVal) ast.Expr {
	switch e.Type {
	case ast.ValArg:
		if value, ok := r.params[strings.TrimPrefix(string(e.Val), ":")]; ok {
			return r.node(value)
		}
	case ast.HexNum, ast.HexVal, ast.BitVal:
		dialect.Refuse("hexadecimal and binary literals are not supported: write a decimal number or a text")
	case ast.StrVal:
		// The engine takes sum(a = 'x') and sum(a = 'X') for the same, so later spellings get a number.
		s, lower := string(e.Val), strings.ToLower(string(e.Val))
		i := slices.Index(r.spellings[lower], s)
		if i < 0 {
			i, r.spellings[lower] = len(r.spellings[lower]), append(r.spellings[lower], s)
		}
		if i > 0 {
			return callOf("spelling", e, numberOf(i))
		}
	}
	return e
}

func negated(e ast.Expr, not bool) ast.Expr {
	if not {
		return &ast.NotExpr{Expr: e}
	}
	return e
}

func binary(operator string, left, right ast.Expr) ast.Expr {
	if _, ok := left.(*ast.IntervalExpr); ok && operator == "+" {
		left, right = right, left
	}
	interval, shifts := right.(*ast.IntervalExpr)
	switch {
	case shifts && operator == "+":
		return callOf("plus_interval", left, interval.Expr, textOf(strings.ToLower(interval.Unit)))
	case shifts && operator == "-":
		return callOf("minus_interval", left, interval.Expr, textOf(strings.ToLower(interval.Unit)))
	case operator == ast.JSONExtractOp:
		return callOf("json_extract", left, right)
	case operator == ast.JSONUnquoteExtractOp:
		return callOf("json_unquote", callOf("json_extract", left, right))
	}
	return callOf(operator, left, right)
}

func unary(e *ast.UnaryExpr) ast.Expr {
	switch operator := strings.TrimSpace(e.Operator); operator {
	case "-":
		return callOf("minus", e.Expr)
	case "+":
		return e.Expr
	case "!":
		return &ast.NotExpr{Expr: callOf("truth", e.Expr)}
	case "~":
		return callOf("^", e.Expr, numberOf(-1))
	default: // BINARY, or the character set of a literal
		checkCharset(strings.TrimPrefix(operator, "_"))
		return castOf(e.Expr, &ast.ConvertType{Type: "char"})
	}
}

func checkCharset(name string) {
	if !slices.Contains([]string{"", "binary", "utf8", "utf8mb3", "utf8mb4"}, strings.ToLower(name)) {
		dialect.Refuse("the character set %.40s is not supported: use utf8mb4", name)
	}
}

func castOf(e ast.Expr, t *ast.ConvertType) ast.Expr {
	args := []ast.Expr{e, textOf(strings.ToLower(t.Type)), numberOf(-1), numberOf(-1)}
	for i, size := range [...]*ast.SQLVal{t.Length, t.Scale} {
		if size != nil {
			args[2+i] = size
		}
	}
	return callOf("cast", args...)
}

func caseOf(e *ast.CaseExpr) ast.Expr {
	name, args := "case", []ast.Expr(nil)
	if e.Expr != nil {
		name, args = "case_of", append(args, e.Expr)
	}
	for _, when := range e.Whens {
		args = append(args, when.Cond, when.Val)
	}
	if e.Else == nil {
		return callOf(name, append(args, new(ast.NullVal))...)
	}
	return callOf(name, append(args, e.Else)...)
}
