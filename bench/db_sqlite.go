package main

import (
	"bufio"
	"context"
	"database/sql"
	"encoding/csv"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"

	_ "github.com/mattn/go-sqlite3"
)

const (
	// One connection locks the file, and its cache holds every page that an import changes.
	sqliteSettings = `PRAGMA locking_mode = EXCLUSIVE; PRAGMA synchronous = FULL;
		PRAGMA cache_size = -1048576; PRAGMA temp_store = MEMORY`
	// Only reads use mmap, because it makes an import take twice as long.
	sqliteMapped = `; PRAGMA mmap_size = 2147418112`

	// rtree_i32 stores integers; the default R*Tree would round the times to 32-bit floats. The
	// table holds the fields too. It is filled in order of start, so neighbours in time share pages.
	sqliteStage = `CREATE TEMP TABLE staged (id INTEGER, start INTEGER, "end" INTEGER, zone TEXT, amount REAL)`
	sqliteLoad  = `CREATE VIRTUAL TABLE records USING rtree_i32(id, start, "end", +zone, +amount);
		INSERT INTO records SELECT * FROM staged ORDER BY start`

	sqliteOverlap = ` FROM records WHERE "end" > ?1 AND start < ?2`
	sqliteCount   = `SELECT count(*)` + sqliteOverlap
	// Only the records of the page have their fields looked up.
	sqlitePage = `SELECT * FROM records WHERE id IN (SELECT id` + sqliteOverlap + ` ORDER BY start, id LIMIT %d) ORDER BY start, id`
	// SQLite formats the whole line, because each value costs a call from Go to C.
	sqliteExport = `SELECT concat_ws(',', id, datetime(start, 'unixepoch'), datetime("end", 'unixepoch'), zone, amount)` + sqliteOverlap
)

type sqliteDB struct{ *sqlFile }

func newSQLite(ctx context.Context, dir, pragmas string) (sqliteDB, error) {
	f, err := openSQL("sqlite3", filepath.Join(dir, "bench.sqlite")+"?_mutex=no", sqliteCount, sqlitePage)
	if err != nil {
		return sqliteDB{}, err
	}
	if _, err := f.db.ExecContext(ctx, pragmas); err != nil {
		return sqliteDB{}, errors.Join(err, f.Close())
	}
	return sqliteDB{f}, nil
}

func openSQLite(ctx context.Context, dir string) (database, error) {
	return newSQLite(ctx, dir, sqliteSettings+sqliteMapped)
}

func loadSQLite(ctx context.Context, path, dir string) (loaded, error) {
	s, err := newSQLite(ctx, dir, sqliteSettings)
	if err != nil {
		return loaded{}, err
	}
	return s.load(ctx, dir, `SELECT sqlite_version()`, func() error {
		tx, err := s.db.BeginTx(ctx, nil)
		if err != nil {
			return err
		}
		if err = stage(tx, path); err == nil {
			_, err = tx.ExecContext(ctx, sqliteLoad)
		}
		if err != nil {
			return errors.Join(err, tx.Rollback())
		}
		return tx.Commit()
	})
}

// stage copies the CSV file into a temporary table, as the sqlite3 shell's .import does, with many rows per statement.
func stage(tx *sql.Tx, path string) error {
	const columns, rowsAtOnce = 5, 20
	insert := func(rows int) string {
		return `INSERT INTO staged VALUES (?, ?, ?, ?, ?)` + strings.Repeat(`, (?, ?, ?, ?, ?)`, rows-1)
	}
	if _, err := tx.Exec(sqliteStage); err != nil {
		return err
	}
	many, err := tx.Prepare(insert(rowsAtOnce))
	if err != nil {
		return err
	}
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	rows := csv.NewReader(f)
	rows.ReuseRecord = true
	var cells []any
	for _, err = rows.Read(); err == nil; { // skips the header
		var row []string
		row, err = rows.Read()
		for _, cell := range row {
			cells = append(cells, cell)
		}
		if err == nil && len(cells) == columns*rowsAtOnce {
			_, err = many.Exec(cells...)
			cells = cells[:0]
		}
	}
	if !errors.Is(err, io.EOF) {
		return err
	}
	if len(cells) == 0 {
		return nil
	}
	_, err = tx.Exec(insert(len(cells)/columns), cells...)
	return err
}

func (s sqliteDB) export(ctx context.Context, i interval, path string) error {
	return writeFile(path, func(out *bufio.Writer) error {
		_, err := out.WriteString("id,start,end,zone,amount\n")
		var line sql.RawBytes
		return errors.Join(err, s.each(ctx, sqliteExport, func(rows *sql.Rows) error {
			if err := rows.Scan(&line); err != nil {
				return err
			}
			_, err := out.Write(line)
			return errors.Join(err, out.WriteByte('\n'))
		}, i[0], i[1]))
	})
}
