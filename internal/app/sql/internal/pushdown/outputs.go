//go:build gms_pure_go

package pushdown

import (
	"slices"
	"strings"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/plan"

	"github.com/timesplice/timesplice/shardstore/expr"
)

// output is a column of a node.
type output struct {
	id     gms.ColumnId
	name   string
	column *expr.Column // nil if it is computed from the keys
}

// outputsOf returns the ids and the names of a projection's columns.
func outputsOf(n *plan.Project) []output {
	ids, outputs := outputOf(n), make([]output, len(n.Projections))
	for i, e := range n.Projections {
		if named, ok := e.(gms.Nameable); ok {
			outputs[i].id, outputs[i].name = ids[i], named.Name()
		}
	}
	return outputs
}

// positionOf returns which of the outputs a field is, or -1. The engine gives no id to an alias
// that it computes below an ORDER BY, and finds it by its name.
func positionOf(field *expression.GetField, outputs []output) int {
	is := func(id gms.ColumnId) func(output) bool {
		return func(o output) bool { return o.id == id && strings.EqualFold(o.name, field.Name()) }
	}
	if field.Id() == 0 {
		return -1
	} else if i := slices.IndexFunc(outputs, is(field.Id())); i >= 0 || field.Table() != "" {
		return i
	} else if i := slices.IndexFunc(outputs, is(0)); i == field.Index() {
		return i
	}
	return -1
}

func unaliased(e gms.Expression) gms.Expression {
	if alias, ok := e.(*expression.Alias); ok {
		return alias.Child
	}
	return e
}

// outputOf returns the ids by which the nodes above n refer to its columns, or nil if they aren't known.
func outputOf(n gms.Node) (ids []gms.ColumnId) {
	switch n := n.(type) {
	case *plan.Project:
		for _, e := range n.Projections {
			var id gms.ColumnId
			if e, ok := e.(gms.IdExpression); ok {
				id = e.Id()
			}
			ids = append(ids, id)
		}
	case *plan.SetOp, *plan.Filter, *plan.Sort:
		return outputOf(n.Children()[0])
	case *plan.ResolvedTable, *plan.SubqueryAlias, *plan.TableAlias:
		n.(plan.TableIdNode).Columns().ForEach(func(id gms.ColumnId) { ids = append(ids, id) })
	}
	return ids
}

func fieldsOf(ctx *gms.Context, n gms.Node) (fields []gms.Expression) {
	ids, schema := outputOf(n), n.Schema(ctx)
	for i := 0; i < len(ids) && len(ids) == len(schema); i++ {
		fields = append(fields, expression.NewGetField(i, schema[i].Type, schema[i].Name, true).WithId(ids[i]))
	}
	return fields
}
