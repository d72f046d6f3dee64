//go:build gms_pure_go

package mysql

import (
	"cmp"
	"context"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	vitess "github.com/dolthub/vitess/go/mysql"
	"github.com/dolthub/vitess/go/sqltypes"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/timesplice/timesplice/internal/app/sql"
)

func (s *server) ComResetConnection(v *vitess.Conn) error {
	c := connOf(v)
	c.session, c.droppedLongData = s.Engine.NewSession(c.client), map[uint32]bool{}
	c.setStatus()
	return nil
}

// setStatus sets the flags that replies carry. Drivers go by them: JDBC sends no ROLLBACK outside
// a transaction, and no SET autocommit that would change nothing.
func (c *conn) setStatus() {
	if c.vitess.StatusFlags = 0; c.session.Autocommit() {
		c.vitess.StatusFlags = vitess.ServerStatusAutocommit
	}
	if c.session.InTransaction() {
		c.vitess.StatusFlags |= vitess.ServerInTransaction
	}
}

func (*server) WarningCount(v *vitess.Conn) uint16 { return connOf(v).session.WarningCount() }

// ComInitDB is also a part of the login.
func (*server) ComInitDB(v *vitess.Conn, name string) error {
	c, text := connOf(v), "USE `"+strings.ReplaceAll(name, "`", "``")+"`"
	return c.answer(text, func() error { return c.run(text, nil, func(*sqltypes.Result) error { return nil }) })
}

// ComQuery returns no error, here as in the other handlers that send rows: the client has been
// sent it, and Vitess would close the connection.
func (*server) ComQuery(_ context.Context, v *vitess.Conn, text string, send vitess.ResultSpoolFn) error {
	_ = connOf(v).query(text, false, send)
	return nil
}

// ComMultiQuery runs the first statement of text, and returns the rest unless that fails.
func (*server) ComMultiQuery(_ context.Context, v *vitess.Conn, text string, send vitess.ResultSpoolFn) (string, error) {
	first, rest := split(text)
	if connOf(v).query(first, rest != "", send) != nil {
		rest = ""
	}
	return rest, nil
}

// split cuts text after its first statement, unless only comments follow.
func split(text string) (first, rest string) {
	first, rest, err := ast.SplitStatement(text)
	for tokens := ast.NewStringTokenizer(rest); err == nil; {
		if kind, _ := tokens.Scan(); kind == 0 {
			break
		} else if kind != ';' && kind != ast.COMMENT {
			return first, rest
		}
	}
	return text, ""
}

// killStatement also matches the word QUERY in a versioned comment, as MySQL's client sends it.
var killStatement = regexp.MustCompile(`(?i)^\s*KILL\s+(?:(QUERY|/\*!\d* QUERY \*/)\s+|CONNECTION\s+)?(\d+)[\s;]*$`)

func (c *conn) query(text string, more bool, send vitess.ResultSpoolFn) error {
	return c.answer(text, func() error {
		if kill := killStatement.FindStringSubmatch(text); kill != nil {
			id, _ := strconv.ParseUint(kill[2], 10, 64) // if it overflows, no connection has it
			if err := c.server.kill(c, id, kill[1] == ""); err != nil {
				return err
			}
			return send(new(sqltypes.Result), more)
		}
		return c.run(text, nil, func(r *sqltypes.Result) error { return send(r, more) })
	})
}

// answer does the work of the request for one statement, and sends the error if there is one.
func (c *conn) answer(text string, work func() error) (err error) {
	r := c.request
	r.Query = cmp.Or(text, r.Query)
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("the server failed on this statement: %.300v", p)
		}
		if err != nil {
			c.fail(err)
		}
	}()
	if r.Err != nil {
		return r.Err
	}
	if r.Account.Admitted() {
		defer r.Account.Shrink(r.Account.Held()) // for the request's next statement
		defer c.watch()()
	}
	return work()
}

// run sends each row as it comes. It sends the columns with the first row, so that most errors come
// in place of a result and not in the middle of one.
func (c *conn) run(text string, params sql.Params, send func(*sqltypes.Result) error) error {
	rows, err := c.session.Run(c.ctx, text, params)
	if c.setStatus(); err != nil {
		return err
	}
	defer rows.Close()
	if len(rows.Schema) == 0 {
		return send(&sqltypes.Result{RowsAffected: rows.Affected})
	}
	encoder := newEncoder(rows)
	result := &sqltypes.Result{Fields: encoder.fields}
	for begun := false; ; begun = true {
		row, err := encoder.next()
		if result.Rows = result.Rows[:0]; row != nil {
			result.Rows = append(result.Rows, row)
		}
		if err == nil {
			err = send(result)
		}
		if err != nil || row == nil {
			c.request.Aborted = begun && err != nil
			return err
		}
	}
}
