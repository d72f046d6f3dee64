//go:build gms_pure_go

package sql

import (
	"fmt"

	ast "github.com/dolthub/vitess/go/vt/sqlparser"
)

// transaction is what a client takes for one. Drivers begin and roll back transactions unasked, so
// those statements are accepted. But a DELETE takes effect at once, and a ROLLBACK that can't undo it fails.
type transaction struct {
	begun   bool
	deleted uint64
}

// followTransaction notes a statement that has succeeded.
func (r *Rows) followTransaction(statement ast.Statement) (err error) {
	t := &r.session.state.transaction
	switch statement.(type) {
	case *ast.Begin:
		*t = transaction{begun: true}
	case *ast.Commit:
		*t = transaction{}
	case *ast.Rollback:
		if t.deleted > 0 {
			err = invalid("ROLLBACK can't undo DELETE, which takes effect at once: the records stay deleted, %d in all", t.deleted)
		}
		*t = transaction{}
	default:
		if autocommit, _ := r.ctx.GetSessionVariable(r.ctx, "autocommit"); t.begun || fmt.Sprint(autocommit) == "0" {
			t.deleted += r.Affected
		} else {
			t.deleted = 0
		}
	}
	return err
}
