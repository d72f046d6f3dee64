package postgres

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/timesplice/timesplice/internal/base/pgread"
	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
)

const poolSize = 4

// localSettings configures a transaction, given its timeout.
const localSettings = pgread.Settings + `,
	set_config('statement_timeout', '%[1]d', true), set_config('idle_in_transaction_session_timeout', '%[1]d', true)`

// connect sets up the pool of connections, without contacting the server. No setting, prepared
// statement or lock outlasts a transaction: behind a pooler such as PgBouncer, the session's next
// transaction may belong to another client.
func (s *Shard) connect(d *descriptor.Descriptor) error {
	config, err := pgxpool.ParseConfig(d.Database())
	if err != nil { // err may quote the URL, so it is dropped
		return sql.Unusable("the descriptor's url has a parameter that the PostgreSQL client refuses, or names a file that can't be read")
	}
	config.MaxConns, config.MaxConnIdleTime = poolSize, time.Minute
	// The pool keeps connecting after a read is cancelled, so connecting needs a timeout too. It is a
	// little longer than the read's timeout, so that the read reports the error.
	grace := min(d.Timeout, 24*time.Hour) + time.Second
	config.ConnConfig.ConnectTimeout = grace
	config.ConnConfig.BuildContextWatcherHandler = pgread.OnCancel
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
			defer pgread.RollBack(limited, conn.Conn().PgConn())
			return work(limited, s.sessionOn(conn.Conn().PgConn()))
		})
		if err == nil || !broken || !again || limited.Err() != nil {
			break
		}
		s.Pool.Reset() // the server may have restarted
	}
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return ctx.Err()
	case limited.Err() != nil:
		err = fmt.Errorf("no answer within %s", s.descriptor.Timeout)
	}
	return fmt.Errorf("%w: %s", shardstore.ErrRemote, pgread.Describe(err))
}

// sessionOn returns a session that wraps each statement in its own transaction, in the same round
// trip, unless [pgread.Begin] has started one. Values are exchanged as text, which preserves their digits.
func (s *Shard) sessionOn(conn *pgconn.PgConn) sql.Session {
	return func(ctx context.Context, statement sql.Clause, visit func([]any) error) error {
		var batch pgconn.Batch
		skip, opens := 0, conn.TxStatus() == 'I' // idle
		if opens {
			batch.ExecParams(pgread.Begin, nil, nil, nil, nil)
			batch.ExecParams(s.settings, nil, nil, nil, nil)
			skip = 2
		}
		if statement.Text != pgread.Begin {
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
