package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5"
)

const (
	// These keep PostgreSQL's default durability, and tune it for an SSD and for data that fits in memory.
	pgSettings = `
		listen_addresses = ''
		shared_buffers = 1GB
		effective_cache_size = 4GB
		work_mem = 256MB
		maintenance_work_mem = 1GB
		temp_buffers = 512MB
		wal_level = minimal
		max_wal_senders = 0
		max_wal_size = 8GB
		random_page_cost = 1.1
		jit = off
		timezone = UTC
	`

	// The table is sorted by start, indexed after loading, and vacuumed, so that a count is an index-only scan.
	pgStage = `CREATE TEMP TABLE staged (id bigint, start bigint, "end" bigint, zone text, amount float8)`
	pgLoad  = `CREATE TABLE records AS SELECT id, amount, int8range(start, "end") AS during, zone FROM staged ORDER BY start;
		DROP TABLE staged;
		CREATE INDEX ON records USING gist (during)`
	pgEmpty = `CREATE TABLE records (id bigint, amount float8, during int8range, zone text);
		CREATE INDEX ON records USING gist (during)`

	pgOverlap = ` FROM records WHERE during && int8range($1, $2)`
	pgCount   = `SELECT count(*)` + pgOverlap
	pgPage    = `SELECT id, lower(during), upper(during), zone, amount` + pgOverlap + ` ORDER BY 2, 1 LIMIT $3`
	pgExport  = `COPY (
		SELECT id, to_timestamp(lower(during))::timestamp, to_timestamp(upper(during))::timestamp, zone, amount
		FROM records WHERE during && int8range(%d, %d)) TO STDOUT (FORMAT csv, HEADER)`
)

// postgreSQL is a server that the benchmark starts on a private socket, and one connection that keeps its statements prepared.
type postgreSQL struct {
	server *exec.Cmd
	log    bytes.Buffer // read it only after the server has exited
	socket string       // the socket's directory
	conn   *pgx.Conn
}

// pgCommand returns a command for one of PostgreSQL's programs. The program must own dirs, of which the first is PGDATA.
func pgCommand(name string, dirs []string, args ...string) (*exec.Cmd, error) {
	if installed, _ := filepath.Glob("/usr/lib/postgresql/*/bin/" + name); installed != nil { // Debian keeps it off the PATH
		name = installed[len(installed)-1]
	}
	cmd := exec.Command(name, args...)
	if cmd.Err != nil {
		return nil, fmt.Errorf("install PostgreSQL, or leave it out with -systems: %w", cmd.Err)
	}
	cmd.Dir, cmd.Env = "/", []string{"PGDATA=" + dirs[0]}
	if os.Getuid() == 0 { // PostgreSQL refuses to run as root
		const nobody = 65534
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
		for _, dir := range dirs {
			if err := os.Chown(dir, nobody, nobody); err != nil {
				return nil, err
			}
		}
	}
	return cmd, nil
}

// createPostgres makes a cluster in an empty directory, starts it and runs a script.
func createPostgres(ctx context.Context, dir, script string) (*postgreSQL, error) {
	initdb, err := pgCommand("initdb", []string{dir}, "--no-sync", "--auth=trust", "--username=postgres", "--encoding=UTF8", "--locale=C")
	if err != nil {
		return nil, err
	}
	if out, err := initdb.CombinedOutput(); err != nil {
		return nil, fmt.Errorf("initdb: %w\n%s", err, out)
	}
	if err := os.WriteFile(filepath.Join(dir, "postgresql.auto.conf"), []byte(pgSettings), 0o600); err != nil {
		return nil, err
	}
	p, err := startPostgres(ctx, dir)
	if err != nil {
		return nil, err
	}
	if _, err := p.conn.Exec(ctx, script); err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

func startPostgres(ctx context.Context, dir string) (_ *postgreSQL, err error) {
	p := new(postgreSQL)
	if p.socket, err = os.MkdirTemp("", "pg"); err != nil { // a socket's path must be short
		return nil, err
	}
	if p.server, err = pgCommand("postgres", []string{dir, p.socket}, "-k", p.socket, "-p", "5432"); err == nil {
		p.server.Stderr = &p.log
		err = p.server.Start()
	}
	if err != nil {
		return nil, errors.Join(err, os.Remove(p.socket))
	}
	var connectErr error
	if err := await(ctx, "PostgreSQL", 2*time.Millisecond, func() (bool, error) {
		p.conn, connectErr = pgx.Connect(ctx, "user=postgres dbname=postgres port=5432 host="+p.socket)
		return connectErr == nil, nil
	}); err != nil {
		return nil, errors.Join(err, connectErr, p.Close())
	}
	return p, nil
}

func openPostgres(ctx context.Context, dir string) (database, error) { return startPostgres(ctx, dir) }

func loadPostgres(ctx context.Context, csv, dir string) (l loaded, err error) {
	p, err := createPostgres(ctx, dir, pgStage)
	if err != nil {
		return l, err
	}
	defer closeInto(&err, p)
	if l.seconds, err = timed(func() error { return p.load(ctx, csv, pgLoad, `VACUUM ANALYZE records`) }); err != nil {
		return l, err
	}
	if l.peak, err = memoryOf(p.pid(), peakResident); err != nil {
		return l, err
	}
	const facts = `SELECT pg_total_relation_size('records')::float8, split_part(current_setting('server_version'), ' ', 1)`
	err = p.conn.QueryRow(ctx, facts).Scan(&l.bytes, &l.version)
	return l, err
}

// load copies the CSV file into the table of [pgStage], and runs the scripts.
func (p *postgreSQL) load(ctx context.Context, csv string, scripts ...string) error {
	f, err := os.Open(csv)
	if err != nil {
		return err
	}
	defer f.Close()
	_, err = p.conn.PgConn().CopyFrom(ctx, f, `COPY staged FROM STDIN (FORMAT csv, HEADER)`)
	for _, script := range scripts {
		if err == nil {
			_, err = p.conn.Exec(ctx, script)
		}
	}
	return err
}

func (*postgreSQL) encode(records []record) (body []byte) {
	for _, r := range records {
		body = fmt.Appendf(body, "%d\t%g\t[%d,%d)\tz%d\n", r.id, r.amount(), r.start, r.end, r.zone)
	}
	return body
}

func (p *postgreSQL) write(ctx context.Context, body []byte) error {
	_, err := p.conn.PgConn().CopyFrom(ctx, bytes.NewReader(body), `COPY records FROM STDIN`)
	return err
}

// pid returns the connection's backend process.
func (p *postgreSQL) pid() int { return int(p.conn.PgConn().PID()) }

func (p *postgreSQL) Close() (err error) {
	if p.conn != nil {
		err = p.conn.Close(context.Background())
	}
	_ = p.server.Process.Signal(syscall.SIGINT) // if it has already exited, Wait reports why
	if failed := p.server.Wait(); failed != nil {
		err = errors.Join(err, fmt.Errorf("postgres: %w\n%s", failed, &p.log))
	}
	return errors.Join(err, os.RemoveAll(p.socket))
}

func (p *postgreSQL) count(ctx context.Context, i interval, f filter) (n number, err error) {
	err = p.conn.QueryRow(ctx, [...]string{pgCount, pgCount + sqlFilter}[f], i[0], i[1]).Scan((*int64)(&n))
	return n, err
}

func (p *postgreSQL) query(ctx context.Context, text string) (table, error) {
	rows, _ := p.conn.Query(ctx, text, pgx.QueryResultFormats{pgx.TextFormatCode}) // CollectRows reports any error
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (cells []any, _ error) {
		for _, cell := range row.RawValues() {
			cells = append(cells, string(cell))
		}
		return cells, nil
	})
}

func (p *postgreSQL) page(ctx context.Context, i interval, limit int) (got page, err error) {
	rows, err := p.conn.Query(ctx, pgPage, i[0], i[1], limit)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	for rows.Next() {
		if err := got.scan(rows); err != nil {
			return nil, err
		}
	}
	return got, rows.Err()
}

func (p *postgreSQL) export(ctx context.Context, i interval, path string) error {
	return writeFile(path, func(out *bufio.Writer) error {
		_, err := p.conn.PgConn().CopyTo(ctx, out, fmt.Sprintf(pgExport, i[0], i[1]))
		return err
	})
}
