//go:build gms_pure_go

package syntax

import (
	"slices"
	"strings"

	ast "github.com/dolthub/vitess/go/vt/sqlparser"
)

// shows are the kinds of SHOW that tell nothing of other sessions or of the machine.
var shows = []string{
	"charset", "collation", "columns", "create database", "create schema", "create table", "databases", "engines", "events",
	"fields", "function status", "index", "plugins", "procedure status", "schemas", "status", "table status", "tables",
	"triggers", "variables", "warnings",
}

// checkKind refuses every kind of statement that it doesn't list, and the clauses that have effects.
func checkKind(statement ast.Statement) (err error) {
	switch s := statement.(type) {
	case ast.SelectStatement, *ast.Delete, *ast.Set, *ast.Use, *ast.Begin, *ast.Commit, *ast.Rollback:
	case *ast.Explain:
		if s.Analyze {
			return invalid("EXPLAIN ANALYZE is not supported: use EXPLAIN")
		}
		return checkKind(s.Statement)
	case *ast.Show:
		if !slices.Contains(shows, strings.ToLower(s.Type)) {
			return invalid("SHOW %.40s is not allowed", strings.ToUpper(s.Type))
		}
	default:
		return invalid("this kind of statement is not allowed: use SELECT, DELETE, EXPLAIN, DESCRIBE, SHOW, SET or USE")
	}
	Walk(statement, func(n ast.SQLNode, _ int) bool {
		switch n := n.(type) {
		case *ast.Into:
			err = invalid("INTO is not allowed: SQL writes no file, and SET gives a variable its value")
		case *ast.TableFuncExpr:
			err = invalid("there is no table function %.40q", n.Name)
		case *ast.AliasedTableExpr:
			if n.AsOf != nil || len(n.Partitions) > 0 {
				err = invalid("AS OF and PARTITION are not supported: put a condition on start or end in WHERE")
			}
		}
		return err == nil
	})
	return err
}
