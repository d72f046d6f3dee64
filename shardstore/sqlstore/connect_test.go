//go:build unix

package sqlstore

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/timesplice/timesplice/internal/test/testenv"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/postgres"
)

func TestPgBouncer(t *testing.T) {
	t.Parallel()
	pg := testenv.StartPostgres(t)
	url := pg.StartPgBouncer()
	pg.Run(t, `CREATE TABLE t (ts timestamptz, f float8, b bytea); INSERT INTO t VALUES ('2024-02-01Z', 0.1::float8 + 0.2, 'a');
		CREATE TABLE nap AS SELECT 0.0 AS seconds; CREATE VIEW slow AS SELECT ts FROM t, nap WHERE pg_sleep(seconds) IS NOT NULL;
		CREATE SEQUENCE s; CREATE VIEW writes AS SELECT ts, nextval('s') FROM t`)
	other, err := pgconn.Connect(t.Context(), url)
	must(t, err)
	defer func() { _ = other.Close(t.Context()) }()
	ask := func(t *testing.T, query string) string {
		t.Helper()
		results, err := other.Exec(t.Context(), query).ReadAll()
		must(t, err)
		return fmt.Sprintf("%s", results[0].Rows)
	}
	const state = `SELECT pg_backend_pid(), (SELECT md5(string_agg(name || setting, '' ORDER BY name)) FROM pg_settings),
		(SELECT count(*) FROM pg_prepared_statements), (SELECT count(*) FROM pg_locks WHERE relation = 't'::regclass)`
	ask(t, "SET extra_float_digits = -3; SET bytea_output = escape") // a careless client
	before := ask(t, state)
	unharmed := func(t *testing.T) {
		t.Helper()
		if after := ask(t, state); after != before {
			t.Errorf("the other client's session was %s, and is %s", before, after)
		}
		ask(t, "UPDATE nap SET seconds = 0")
	}
	serve := func(t *testing.T, table string) served {
		return openDescriptor(t, "url: "+url+"\nsql: {table: "+table+"}")
	}

	t.Run("reads", func(t *testing.T) {
		mentions(t, show(scan(t, serve(t, "t"), everything())), `2024-02-01T00:00:00Z f=0.30000000000000004 b='\x61'`)
		unharmed(t)
	})
	t.Run("a read that fails", func(t *testing.T) {
		_, err := serve(t, "writes").Count(t.Context(), everything())
		mentions(t, err, "read-only transaction")
		unharmed(t)
	})
	t.Run("a read that is given up", func(t *testing.T) {
		s := serve(t, "slow")
		request := checked(t, s)
		ask(t, "UPDATE nap SET seconds = 600")
		ctx, cancel := context.WithTimeout(request, 200*time.Millisecond)
		defer cancel()
		if _, err := s.Count(ctx, everything()); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v", err)
		}
		mentions(t, ask(t, "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'"), "[[0]]")
		ask(t, "UPDATE nap SET seconds = 0")
	})
	t.Run("cancel requests hit no other client", func(t *testing.T) {
		var readers sync.WaitGroup
		var done atomic.Int32
		defer readers.Wait()
		const clients = 8
		var shards [clients]served
		var requests [clients]context.Context
		for i := range shards {
			shards[i] = serve(t, "slow")
			requests[i] = checked(t, shards[i])
		}
		ask(t, "UPDATE nap SET seconds = 0.03") // so that some wait, some run and some have just ended
		for i, s := range shards {
			rng := rand.New(rand.NewPCG(1, uint64(i)))
			readers.Go(func() {
				defer done.Add(1)
				for range 10 {
					ctx, cancel := context.WithTimeout(requests[i], time.Duration(rng.IntN(50))*time.Millisecond)
					if n, err := s.Count(ctx, everything()); n != 1 && !errors.Is(err, context.DeadlineExceeded) {
						t.Errorf("counted %d, %v", n, err)
					}
					cancel()
				}
			})
		}
		for done.Load() < clients {
			ask(t, "SELECT pg_sleep(0.001)")
		}
	})
}

// countedWrites counts what a client sends. It waits for a reply after each.
type countedWrites struct {
	net.Conn
	n *atomic.Int32
}

func (c countedWrites) Write(p []byte) (int, error) {
	c.n.Add(1)
	return c.Conn.Write(p)
}

func TestConnections(t *testing.T) {
	t.Parallel()
	pg := testenv.StartPostgres(t)
	t.Run("after the check, a count is one round trip", func(t *testing.T) {
		pg.Run(t, "CREATE TABLE t AS SELECT date '2024-01-01' AS ts")
		s := openDescriptor(t, "url: "+pg.URL).(*postgres.Shard)
		var writes atomic.Int32
		config := s.Pool.Config()
		config.ConnConfig.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := new(net.Dialer).DialContext(ctx, network, address)
			return countedWrites{conn, &writes}, err
		}
		s.Pool.Close()
		var err error
		s.Pool, err = pgxpool.NewWithConfig(t.Context(), config)
		must(t, err)
		request := checked(t, s)
		writes.Store(0)
		if n, err := s.Count(request, everything()); n != 1 || err != nil || writes.Load() != 1 {
			t.Errorf("counted %d in %d round trips: %v", n, writes.Load(), err)
		}
	})
	for encoding, want := range map[string]string{"SQL_ASCII": "caf\uFFFD", "LATIN1": "café"} {
		t.Run(encoding, func(t *testing.T) {
			name := strings.ToLower(encoding)
			pg.Run(t, fmt.Sprintf(`CREATE DATABASE %[1]s ENCODING %[1]s TEMPLATE template0;
				\connect %[1]s
				CREATE TABLE t (ts date, s text); INSERT INTO t VALUES ('2024-01-01', E'caf\xe9')`, name))
			s := openDescriptor(t, "url: "+strings.Replace(pg.URL, "/postgres?", "/"+name+"?", 1))
			mentions(t, show(scan(t, s, everything())), "s='"+want+"'")
			agreesOnFilters(t, s)
		})
	}
}
