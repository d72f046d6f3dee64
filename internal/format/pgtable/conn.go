package pgtable

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/timesplice/timesplice/internal/base/pgread"
)

const (
	connectTimeout = 10 * time.Second // unless the URL or the environment gives one
	closeTimeout   = 2 * time.Second
	oldestVersion  = 14 // the first with date_bin and scans of a range of pages
)

// settings configures the transaction. With row_security off, a statement fails if a policy would
// hide rows from it. Compiling a statement over many partitions takes longer than running it.
const settings = pgread.Settings + `, set_config('row_security', 'off', true), set_config('jit', 'off', true),
	set_config('standard_conforming_strings', 'on', true), set_config('idle_in_transaction_session_timeout', '5min', true),
	set_config('lock_timeout', coalesce(nullif(current_setting('lock_timeout'), '0'), '10s'), true)`

// Conn is a read-only transaction with one snapshot. It is not safe for concurrent use.
type Conn struct {
	Version int // the server's major version

	conn      *pgx.Conn
	lockSlots int // the size of the server's lock table
}

// Connect opens a transaction. The address is a URL or libpq's key=value pairs; what it leaves out
// comes from the PG* variables and the password file. No error quotes the address.
func Connect(ctx context.Context, address string) (*Conn, error) {
	// If a password has one of these characters unescaped, part of it would be parsed as the host or the database,
	// and errors do quote those.
	if _, rest, isURL := strings.Cut(address, "://"); isURL {
		if last := strings.LastIndex(rest, "@"); last >= 0 && strings.ContainsAny(rest[:last], "@/?#") {
			return nil, errors.New("the PostgreSQL URL is ambiguous: in a name or a password, write @ as %40, / as %2F, ? as %3F and # as %23")
		}
	}
	config, err := pgx.ParseConfig(address)
	if err != nil { // err may quote the password, so it is dropped
		return nil, errors.New("the PostgreSQL URL or a PG* variable is malformed, or names a file that can't be read: " +
			"a URL looks like postgres://USER@HOST:5432/DATABASE")
	}
	config.ConnectTimeout = cmp.Or(config.ConnectTimeout, connectTimeout)
	config.BuildContextWatcherHandler = pgread.OnCancel
	config.DefaultQueryExecMode = pgx.QueryExecModeExec // a prepared statement would outlast the transaction
	c := new(Conn)
	if c.conn, err = pgx.ConnectConfig(ctx, config); err != nil {
		return nil, cmp.Or(ctx.Err(), fmt.Errorf("can't connect to PostgreSQL: %s", pgread.Describe(err)))
	}
	if _, err = c.conn.Exec(ctx, pgread.Begin+"; "+settings); err == nil {
		err = c.QueryRow(ctx, `SELECT current_setting('server_version_num')::int / 10000,
			current_setting('max_locks_per_transaction')::bigint * current_setting('max_connections')::int`).Scan(&c.Version, &c.lockSlots)
	}
	if err == nil && c.Version < oldestVersion {
		err = fmt.Errorf("the server is PostgreSQL %d, and planning needs %d or later: plan from an export instead", c.Version, oldestVersion)
	}
	if err != nil {
		c.Close()
		return nil, explain(ctx, err)
	}
	return c, nil
}

// Close ends the transaction. Call it before printing a script for the table, since the script would wait for
// the transaction's lock.
func (c *Conn) Close() {
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	pgread.RollBack(ctx, c.conn.PgConn())
	_ = c.conn.Close(ctx) // nothing was written
	select {
	case <-c.conn.PgConn().CleanupDone(): // the server has the request to cancel, if there was one
	case <-ctx.Done():
	}
}

// Query runs a statement in the transaction. Times are printed in UTC, in ISO style.
func (c *Conn) Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error) {
	return c.conn.Query(ctx, sql, args...)
}

// QueryRow is [Conn.Query] for one row.
func (c *Conn) QueryRow(ctx context.Context, sql string, args ...any) pgx.Row {
	return c.conn.QueryRow(ctx, sql, args...)
}

// Isolate runs work, and then releases the locks that it took and undoes its settings. The
// transaction stays usable if a statement of work fails.
func (c *Conn) Isolate(ctx context.Context, work func() error) error {
	if _, err := c.conn.Exec(ctx, "SAVEPOINT isolated"); err != nil {
		return err
	}
	failed := work()
	_, err := c.conn.Exec(ctx, "ROLLBACK TO isolated; RELEASE isolated")
	return cmp.Or(failed, err)
}

// explain turns the server's errors into messages for the user, with advice where there is any.
func explain(ctx context.Context, err error) error {
	refusal, refused := errors.AsType[*pgconn.PgError](err)
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return ctx.Err()
	case !refused:
		return err
	case refusal.Code == "55P03":
		return errors.New("another session keeps the table or a partition locked against reading: try again when it is done")
	case refusal.Code == "53200" && strings.Contains(refusal.Hint, "max_locks_per_transaction"):
		return errors.New("the server's lock table is full: raise max_locks_per_transaction, or plan a table with fewer partitions")
	}
	return fmt.Errorf("PostgreSQL: %s", refusal.Message)
}
