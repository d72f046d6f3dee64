package postgres

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgconn/ctxwatch"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
)

const (
	poolSize = 4
	// How long the server has to end a cancelled statement or transaction.
	cancelTimeout = 100 * time.Millisecond
	idle          = 'I' // the status of a connection outside any transaction
)

// begin starts every transaction. It sets the isolation level because a server's default may be
// SERIALIZABLE, under which a reader can make writers fail.
const begin = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"

// localSettings configures a transaction, given its timeout. An SQL_ASCII database may
// hold any bytes and fails to send invalid ones as UTF-8, so it keeps its own encoding.
const localSettings = `SELECT set_config('statement_timeout', '%[1]d', true), set_config('idle_in_transaction_session_timeout', '%[1]d', true),
	set_config('client_encoding', CASE current_setting('server_encoding') WHEN 'SQL_ASCII' THEN 'SQL_ASCII' ELSE 'UTF8' END, true),
	set_config('TimeZone', 'UTC', true), set_config('DateStyle', 'ISO', true), set_config('extra_float_digits', '3', true),
	set_config('application_name', 'timesplice', true), set_config('bytea_output', 'hex', true),
	set_config('synchronize_seqscans', 'off', true)`

// connect sets up the pool of connections, without contacting the server. No setting, prepared
// statement or lock outlasts a transaction: behind a pooler such as PgBouncer, the session's next
// transaction may belong to another client.
func (s *Shard) connect(d *descriptor.Descriptor) error {
	config, err := pgxpool.ParseConfig(d.Database())
	if err != nil { // err may quote the URL, so it is dropped
		return sql.Unusable("the descriptor's url has a parameter that the PostgreSQL client refuses, or names a file that can't be read")
	}
	config.MaxConns, config.MaxConnIdleTime = poolSize, time.Minute
	// The pool keeps connecting after a read is cancelled, so that needs a timeout too. It is a
	// little longer than the read's, which then gives the error.
	grace := min(d.Timeout, 24*time.Hour) + time.Second
	config.ConnConfig.ConnectTimeout = grace
	// If a cancelled statement doesn't end soon, its connection is closed, and pgx sends a
	// cancel request while closing. Its own handler for cancel requests is unsuitable: it
	// disconnects before the request is acknowledged, which crashes PgBouncer 1.18.
	config.ConnConfig.BuildContextWatcherHandler = func(conn *pgconn.PgConn) ctxwatch.Handler {
		return &pgconn.DeadlineContextWatcherHandler{Conn: conn.Conn(), DeadlineDelay: cancelTimeout}
	}
	config.BeforeConnect = func(_ context.Context, c *pgx.ConnConfig) (err error) {
		c.User, c.Password, err = d.Login()
		return err
	}
	// A ping costs a round trip, and Use retries if a connection is broken.
	config.ShouldPing = func(context.Context, pgxpool.ShouldPingParams) bool { return false }
	s.settings = fmt.Sprintf(localSettings, grace.Milliseconds())
	s.Pool, err = pgxpool.NewWithConfig(context.Background(), config)
	return err
}

// Use implements [table.Database].
func (s *Shard) Use(ctx context.Context, work func(context.Context, sql.Session) error) error {
	limited, cancel := context.WithTimeout(ctx, s.descriptor.Timeout)
	defer cancel()
	var err error
	for again := true; ; again = false {
		broken := false
		err = s.Pool.AcquireFunc(limited, func(conn *pgxpool.Conn) error {
			defer func() { broken = conn.Conn().IsClosed() }()
			defer rollBack(limited, conn.Conn().PgConn())
			return work(limited, s.sessionOn(conn.Conn().PgConn()))
		})
		if err == nil || !broken || !again || limited.Err() != nil {
			break
		}
		s.Pool.Reset() // the server may have restarted
	}
	refusal, refused := errors.AsType[*pgconn.PgError](err)
	failure, unconnected := errors.AsType[*pgconn.ConnectError](err)
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return ctx.Err()
	case limited.Err() != nil:
		err = fmt.Errorf("no answer within %s", s.descriptor.Timeout)
	case refused && strings.HasPrefix(refusal.Code, "28"): // the server's message would name the user
		err = errors.New("the server refuses the credentials")
	case unconnected:
		err = failure.Unwrap()
	}
	return fmt.Errorf("%w: %s", shardstore.ErrRemote, strings.Join(strings.Fields(err.Error()), " "))
}

// rollBack ends a transaction that failed. Otherwise the pool would close the
// connection, and a pooler its own connection to the server.
func rollBack(ctx context.Context, conn *pgconn.PgConn) {
	if conn.TxStatus() != idle {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cancelTimeout)
		defer cancel()
		_ = conn.Exec(ctx, "ROLLBACK").Close() // if it fails, the pool closes the connection
	}
}

// sessionOn returns a session that wraps each statement in its own transaction, in the same round
// trip, unless [begin] has started one. Values are exchanged as text, which preserves their digits.
func (s *Shard) sessionOn(conn *pgconn.PgConn) sql.Session {
	return func(ctx context.Context, statement sql.Clause, visit func([]any) error) error {
		var batch pgconn.Batch
		skip, opens := 0, conn.TxStatus() == idle
		if opens {
			batch.ExecParams(begin, nil, nil, nil, nil)
			batch.ExecParams(s.settings, nil, nil, nil, nil)
			skip = 2
		}
		if statement.Text != begin {
			args := make([][]byte, len(statement.Args))
			for i, arg := range statement.Args {
				args[i] = []byte(sql.AsText(arg))
			}
			batch.ExecParams(statement.Numbered("$"), args, nil, nil, nil)
			if opens {
				batch.ExecParams("COMMIT", nil, nil, nil, nil)
			}
		}
		results := conn.ExecBatch(ctx, &batch)
		var row []any
		var failed error
		for i := 0; results.NextResult(); i++ {
			result := results.ResultReader()
			for i == skip && failed == nil && result.NextRow() {
				row = row[:0]
				for i, raw := range result.Values() {
					row = append(row, decode(result.FieldDescriptions()[i].DataTypeOID, raw))
				}
				failed = visit(row)
			}
			_, _ = result.Close() // results.Close returns the error too
		}
		return errors.Join(failed, results.Close())
	}
}
