package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"slices"
)

// sqlFile is an in-process SQL database, with one connection that keeps its statements prepared.
// The first two parameters of a query are the start and the end of a range.
type sqlFile struct {
	db       *sql.DB
	countSQL [2]string // by [filter]
	pageSQL  string
	prepared map[string]*sql.Stmt
}

// sqlFilter is the condition of [filtered].
const sqlFilter = ` AND zone = 'z7' AND amount > 50`

func openSQL(driver, source, count, page string) (*sqlFile, error) {
	db, err := sql.Open(driver, source)
	if err != nil {
		return nil, err
	}
	db.SetMaxOpenConns(1)
	return &sqlFile{db, [2]string{count, count + sqlFilter}, page, map[string]*sql.Stmt{}}, nil
}

func (f *sqlFile) pid() int     { return os.Getpid() }
func (f *sqlFile) Close() error { return f.db.Close() }

// load times an import, and closes the database.
func (f *sqlFile) load(ctx context.Context, dir, versionSQL string, fill func() error) (l loaded, err error) {
	err = f.db.QueryRowContext(ctx, versionSQL).Scan(&l.version)
	if err == nil {
		l.seconds, err = timed(fill)
	}
	if err := errors.Join(err, f.Close()); err != nil {
		return l, err
	}
	peak, err1 := memoryOf(f.pid(), peakResident)
	size, err2 := bytesUnder(dir)
	l.peak, l.bytes = peak, size
	return l, errors.Join(err1, err2)
}

// each runs a query, and calls visit for each row.
func (f *sqlFile) each(ctx context.Context, query string, visit func(*sql.Rows) error, args ...any) (err error) {
	if err := ctx.Err(); err != nil {
		return err
	}
	// For a context that can be cancelled, these drivers start a goroutine for each query or row.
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

func (f *sqlFile) query(ctx context.Context, text string) (t table, err error) {
	var row, cells []any // cells point into row
	err = f.each(ctx, text, func(rows *sql.Rows) error {
		if t == nil {
			names, _ := rows.Columns() // Scan reports any error
			row = make([]any, len(names))
			for i := range row {
				cells = append(cells, &row[i])
			}
		}
		err := rows.Scan(cells...)
		t = append(t, slices.Clone(row))
		return err
	})
	return t, err
}

func (f *sqlFile) count(ctx context.Context, i interval, where filter) (n number, err error) {
	err = f.each(ctx, f.countSQL[where], func(rows *sql.Rows) error { return rows.Scan((*int64)(&n)) }, i[0], i[1])
	return n, err
}

func (f *sqlFile) page(ctx context.Context, i interval, limit int) (p page, err error) {
	err = f.each(ctx, fmt.Sprintf(f.pageSQL, limit), func(rows *sql.Rows) error { return p.scan(rows) }, i[0], i[1])
	return p, err
}

// scan appends the current row to the page.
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
