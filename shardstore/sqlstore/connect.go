package sqlstore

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

	"github.com/timesplice/timesplice/internal/descriptor"
	"github.com/timesplice/timesplice/shardstore"
)

const poolSize = 4

// connections is a pool of connections to a PostgreSQL database.
type connections struct {
	pool    *pgxpool.Pool
	timeout time.Duration // of one use
}

// newConnections asks the server nothing.
func newConnections(d *descriptor.Descriptor) (*connections, error) {
	config, err := pgxpool.ParseConfig(d.Database())
	if err != nil { // which may quote the URL
		return nil, refuse("its url has a parameter that PostgreSQL's client refuses, or names a file that can't be read")
	}
	config.MaxConns, config.MaxConnIdleTime = poolSize, time.Minute
	// The pool goes on connecting for a read that has given up. The read's own timeout comes first.
	grace := min(d.Timeout, 24*time.Hour) + time.Second
	config.ConnConfig.ConnectTimeout = grace
	config.ConnConfig.BuildContextWatcherHandler = func(conn *pgconn.PgConn) ctxwatch.Handler {
		return &pgconn.CancelRequestContextWatcherHandler{Conn: conn, DeadlineDelay: 500 * time.Millisecond}
	}
	config.BeforeConnect = func(_ context.Context, c *pgx.ConnConfig) (err error) {
		c.User, c.Password, err = d.Login()
		return err
	}
	config.AfterConnect = func(ctx context.Context, conn *pgx.Conn) error {
		ctx, cancel := context.WithTimeout(ctx, grace)
		defer cancel()
		return conn.PgConn().Exec(ctx, fmt.Sprintf(`SET default_transaction_read_only = on; SET statement_timeout = %d;
			SET application_name = timesplice; SET client_encoding = UTF8; SET TimeZone = UTC; SET DateStyle = ISO;
			SET extra_float_digits = 3; SET bytea_output = hex; SET synchronize_seqscans = off`, grace.Milliseconds())).Close()
	}
	pool, err := pgxpool.NewWithConfig(context.Background(), config)
	return &connections{pool: pool, timeout: d.Timeout}, err
}

func (c *connections) use(ctx context.Context, work func(context.Context, session) error) error {
	limited, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	var err error
	for again := true; ; again = false {
		broken := false
		err = c.pool.AcquireFunc(limited, func(conn *pgxpool.Conn) error {
			defer func() { broken = conn.Conn().IsClosed() }()
			return work(limited, sessionOn(conn.Conn().PgConn()))
		})
		if err == nil || !broken || !again || limited.Err() != nil {
			break
		}
		c.pool.Reset() // the server may have restarted
	}
	refusal, refused := errors.AsType[*pgconn.PgError](err)
	failure, unconnected := errors.AsType[*pgconn.ConnectError](err)
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return ctx.Err()
	case limited.Err() != nil:
		err = fmt.Errorf("no answer within %s", c.timeout)
	case refused && strings.HasPrefix(refusal.Code, "28"): // it would name the user
		err = errors.New("the server refuses the credentials")
	case unconnected:
		err = failure.Unwrap()
	}
	return fmt.Errorf("%w: %s", shardstore.ErrRemote, strings.Join(strings.Fields(err.Error()), " "))
}

// sessionOn exchanges all values as text, which keeps their digits.
func sessionOn(conn *pgconn.PgConn) session {
	return func(ctx context.Context, statement clause, visit func([]any) error) error {
		args := make([][]byte, len(statement.args))
		for i, arg := range statement.args {
			args[i] = []byte(cell(arg))
		}
		result := conn.ExecParams(ctx, statement.numbered("$"), args, nil, nil, nil)
		var row []any
		var failed error
		for failed == nil && result.NextRow() {
			row = row[:0]
			for i, raw := range result.Values() {
				row = append(row, decode(result.FieldDescriptions()[i].DataTypeOID, raw))
			}
			failed = visit(row)
		}
		_, err := result.Close()
		return errors.Join(failed, err)
	}
}
