//go:build gms_pure_go

package syntax

import (
	"strings"

	ast "github.com/dolthub/vitess/go/vt/sqlparser"
)

// MaxBytes is the length of the longest statement.
const MaxBytes = 1 << 20

// The engine recurses over expressions, and its planning takes time that grows steeply with the
// depth of subqueries and the number of tables.
const (
	maxDepth      = 1000
	maxSubqueries = 12 // within each other
	maxJoined     = 32
	maxTables     = 128 // a common table expression counts at each use
)

func checkLimits(statement ast.Statement) (err error) {
	Walk(statement, func(n ast.SQLNode, depth int) bool {
		if depth > maxDepth {
			err = tooLarge("the statement is nested deeper than the limit of %d levels: write a long chain of OR as IN", maxDepth)
		} else if s, ok := n.(*ast.Select); ok && joined(s.From) > maxJoined {
			err = tooLarge("the statement joins more tables than the limit of %d", maxJoined)
		} else if t, ok := n.(*ast.ConvertType); ok && t.Length != nil && len(t.Length.Val) > 5 {
			err = tooLarge("the length in a CAST is over the limit of 99999")
		}
		return err == nil
	})
	if err != nil {
		return err
	}
	switch s := sizeOf(statement, map[string]size{}); {
	case s.depth > maxSubqueries:
		return tooLarge("the statement nests subqueries deeper than the limit of %d", maxSubqueries)
	case s.tables > maxTables:
		return tooLarge("the statement reads more tables than the limit of %d, where a WITH counts at each use", maxTables)
	}
	return nil
}

func joined(from ast.TableExprs) (tables int) {
	Walk(from, func(n ast.SQLNode, _ int) bool {
		switch n.(type) {
		case *ast.AliasedTableExpr, *ast.JSONTableExpr:
			tables++
			return false
		case ast.Expr:
			return false
		}
		return tables <= maxJoined
	})
	return tables
}

// size describes a query as if each common table expression were written out where it is used.
type size struct{ tables, depth int }

func sizeOf(query ast.SQLNode, ctes map[string]size) (s size) {
	add := func(inner size) { s = size{min(s.tables+inner.tables, maxTables+1), max(s.depth, inner.depth+1)} }
	Walk(query, func(n ast.SQLNode, depth int) bool {
		switch n := n.(type) {
		case *ast.Select:
			if defineAll(n.With, ctes); len(n.From) == 0 {
				s.tables++
			}
		case *ast.SetOp:
			defineAll(n.With, ctes)
		case *ast.With:
			return false
		case *ast.Subquery:
			if depth > 0 {
				add(sizeOf(n, ctes))
				return false
			}
		case *ast.AliasedTableExpr:
			if name, ok := n.Expr.(ast.TableName); ok {
				if cte, ok := ctes[strings.ToLower(name.Name.String())]; ok {
					add(cte)
				} else {
					s.tables++
				}
			}
		}
		return true
	})
	s.tables = max(s.tables, 1)
	return s
}

func defineAll(with *ast.With, ctes map[string]size) {
	if with == nil {
		return
	}
	for _, cte := range with.Ctes {
		name, own := strings.ToLower(cte.As.String()), sizeOf(cte.Expr, ctes)
		// Of two with one name the larger counts, so that no scopes need be kept.
		ctes[name] = size{max(own.tables, ctes[name].tables), max(own.depth, ctes[name].depth)}
	}
}
