// Package pgread holds what all readers of a PostgreSQL server share: how a read-only transaction
// begins and ends, how it is cancelled, and how a failure is told.
//
// No setting or lock outlasts the transaction: behind a pooler such as PgBouncer, the session's
// next transaction may belong to another client.
package pgread

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgconn/ctxwatch"
)

// cancelTimeout is how long the server has to end a cancelled statement or transaction.
const cancelTimeout = 100 * time.Millisecond

// Begin starts a transaction with one snapshot. It sets the isolation level because a server's
// default may be SERIALIZABLE, under which a reader can make writers fail.
const Begin = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"

// Settings is a statement that makes the text of values independent of the server's defaults. More
// calls of set_config may follow it, after a comma. An SQL_ASCII database may hold any bytes and
// fails to send invalid ones as UTF-8, so it keeps its own encoding.
const Settings = `SELECT
	set_config('client_encoding', CASE current_setting('server_encoding') WHEN 'SQL_ASCII' THEN 'SQL_ASCII' ELSE 'UTF8' END, true),
	set_config('TimeZone', 'UTC', true), set_config('DateStyle', 'ISO', true), set_config('extra_float_digits', '3', true),
	set_config('application_name', 'timesplice', true), set_config('bytea_output', 'hex', true),
	set_config('synchronize_seqscans', 'off', true)`

// BaseType joins a row a of pg_attribute with base(oid, modifier): its type below all domains.
const BaseType = `LATERAL (WITH RECURSIVE under(oid, modifier, depth) AS (SELECT a.atttypid, a.atttypmod, 0
	UNION ALL SELECT typbasetype, typtypmod, depth + 1 FROM under JOIN pg_type USING (oid) WHERE typtype = 'd')
	SELECT * FROM under ORDER BY depth DESC LIMIT 1) base`

// NeverNull is true if the column in a row a of pg_attribute holds no NULL. Since version 18, NOT
// NULL may be declared NOT VALID, and older rows may then hold NULL.
const NeverNull = `a.attnotnull AND NOT EXISTS (SELECT 1 FROM pg_constraint n
	WHERE n.conrelid = a.attrelid AND n.contype = 'n' AND a.attnum = ANY (n.conkey) AND NOT n.convalidated)`

// OnCancel is a [pgconn.Config.BuildContextWatcherHandler]. If a cancelled statement doesn't end
// soon, its connection is closed, and pgx sends a cancel request while closing. Its own handler
// for cancel requests is unsuitable: it disconnects before the request is acknowledged, which
// crashes PgBouncer 1.18.
func OnCancel(conn *pgconn.PgConn) ctxwatch.Handler {
	return &pgconn.DeadlineContextWatcherHandler{Conn: conn.Conn(), DeadlineDelay: cancelTimeout}
}

// RollBack ends the transaction, if there is one. Otherwise a pool would close the connection, and
// a pooler its own connection to the server.
func RollBack(ctx context.Context, conn *pgconn.PgConn) {
	const idle = 'I'
	if conn.TxStatus() != idle {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cancelTimeout)
		defer cancel()
		_ = conn.Exec(ctx, "ROLLBACK").Close() // if it fails, the connection is closed
	}
}

// Describe returns the cause of err in one line, without the credentials.
func Describe(err error) string {
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok && strings.HasPrefix(refusal.Code, "28") {
		return "the server refuses the credentials" // its own message would name the user
	}
	if failure, ok := errors.AsType[*pgconn.ConnectError](err); ok {
		err = failure.Unwrap()
	}
	return strings.Join(strings.Fields(err.Error()), " ")
}
