//go:build gms_pure_go

package sql

import (
	"fmt"

	ast "github.com/dolthub/vitess/go/vt/sqlparser"
)

// transaction is what a client believes to be a transaction. Drivers begin and roll back transactions unasked, so
// those statements are accepted. But a DELETE takes effect at once, and a ROLLBACK that can't undo it fails.
type transaction struct {
	begun   bool
	mode    string // READ ONLY or READ WRITE, if START TRANSACTION had one
	deleted uint64
}

// Autocommit reports whether the setting of that name is on.
func (s *Session) Autocommit() bool { return s.state.isOn("autocommit") }

// InTransaction reports whether a COMMIT or a ROLLBACK would end anything.
func (s *Session) InTransaction() bool {
	return s.state.transaction.begun || s.state.transaction.deleted > 0
}

// onlyReads reports whether the client has declared its transaction READ ONLY.
func (r *Rows) onlyReads() bool {
	s := r.session.state
	if s.transaction.mode != "" {
		return s.transaction.mode == ast.TxReadOnly
	}
	return s.isOn("transaction_read_only") || s.isOn("tx_read_only")
}

func (s *state) isOn(setting string) bool {
	value, _ := s.GetSessionVariable(nil, setting) // it fails only for an unknown name
	return fmt.Sprint(value) == "1"
}

// followTransaction notes a statement that has succeeded.
func (r *Rows) followTransaction(statement ast.Statement) (err error) {
	t := &r.session.state.transaction
	switch statement := statement.(type) {
	case *ast.Begin:
		*t = transaction{begun: true, mode: statement.TransactionCharacteristic}
	case *ast.Commit:
		*t = transaction{}
	case *ast.Rollback:
		if t.deleted > 0 {
			err = invalid("ROLLBACK can't undo DELETE, which takes effect at once: the records stay deleted, %d in all", t.deleted)
		}
		*t = transaction{}
	default:
		if t.begun || !r.session.Autocommit() {
			t.deleted += r.Affected
		} else {
			t.deleted = 0
		}
	}
	return err
}
