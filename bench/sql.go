package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"time"
)

// sqlFile is a database in this process, with one connection that keeps its statements prepared.
// A query takes a range as its first two parameters.
type sqlFile struct {
	db                          *sql.DB
	countSQL, whereSQL, pageSQL string
	prepared                    map[string]*sql.Stmt
}

func openSQL(driver, source, count, where, page string) (*sqlFile, error) {
	db, err := sql.Open(driver, source)
	if err != nil {
		return nil, err
	}
	db.SetMaxOpenConns(1)
	return &sqlFile{db, count, where, page, map[string]*sql.Stmt{}}, nil
}

func (f *sqlFile) pid() int     { return os.Getpid() }
func (f *sqlFile) Close() error { return f.db.Close() }

// load times an import, and closes the database.
func (f *sqlFile) load(ctx context.Context, dir, versionSQL string, fill func() error) (l loaded, err error) {
	err = f.db.QueryRowContext(ctx, versionSQL).Scan(&l.version)
	if err == nil {
		began := time.Now()
		err = fill()
		l.seconds = time.Since(began).Seconds()
	}
	if err := errors.Join(err, f.Close()); err != nil {
		return l, err
	}
	peak, err1 := memoryOf(f.pid(), peakResident)
	size, err2 := bytesUnder(dir)
	l.peak, l.bytes = peak, size
	return l, errors.Join(err1, err2)
}

// each calls visit with each row.
func (f *sqlFile) each(ctx context.Context, query string, visit func(*sql.Rows) error, args ...any) (err error) {
	if err := ctx.Err(); err != nil {
		return err
	}
	// Watching a context would cost these drivers a goroutine for each query or row.
	ctx = context.WithoutCancel(ctx)
	if f.prepared[query] == nil {
		if f.prepared[query], err = f.db.PrepareContext(ctx, query); err != nil {
			return err
		}
	}
	rows, err := f.prepared[query].QueryContext(ctx, args...)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		if err := visit(rows); err != nil {
			return err
		}
	}
	return rows.Err()
}

func (f *sqlFile) count(ctx context.Context, i interval) (n number, err error) {
	err = f.each(ctx, f.countSQL, func(rows *sql.Rows) error { return rows.Scan((*int64)(&n)) }, i[0], i[1])
	return n, err
}

func (f *sqlFile) countWhere(ctx context.Context, i interval) (n number, err error) {
	err = f.each(ctx, f.whereSQL, func(rows *sql.Rows) error { return rows.Scan((*int64)(&n)) }, i[0], i[1])
	return n, err
}

func (f *sqlFile) page(ctx context.Context, i interval, limit int) (p page, err error) {
	err = f.each(ctx, fmt.Sprintf(f.pageSQL, limit), func(rows *sql.Rows) error { return p.scan(rows) }, i[0], i[1])
	return p, err
}

// scan adds the current row.
func (p *page) scan(rows interface{ Scan(...any) error }) error {
	var (
		id, start, end int64
		zone           string
		amount         float64
	)
	if err := rows.Scan(&id, &start, &end, &zone, &amount); err != nil {
		return err
	}
	r, err := newRecord(id, start, end, zone, amount)
	*p = append(*p, r)
	return err
}
