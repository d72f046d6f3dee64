package sqlite

import (
	"cmp"
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"time"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"

	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
)

const (
	// readTimeout is how long a read waits for a writer's lock.
	readTimeout = 10 * time.Second
	retryPause  = 5 * time.Millisecond
	// After this many attempts, a read takes a lock that keeps a writer from removing its WAL.
	quickAttempts = 2
)

// errBusy means that a writer kept a read from succeeding.
var errBusy = errors.New("a writer keeps the file locked, or keeps changing it: try again, and check that the writer isn't in exclusive " +
	"locking mode and that its -shm file is readable")

// accessMode is a way to open a database that neither creates nor changes a file, as a parameter of its
// URI. A third mode, withoutIndex, is defined per system. It is for a WAL that no writer has open. It
// builds the WAL index in memory, not in -shm, and takes no lock.
type accessMode string

const (
	// withLocks is for a file with a rollback journal, or in WAL mode and open in a writer. Like
	// any reader, it records in the writer's -shm how much of the WAL it needs. SQLite's
	// readonly_shm isn't used, since it would also apply to a writer in this process.
	withLocks accessMode = "immutable=0"
	// withoutLog is for a file in WAL mode whose WAL is empty or missing. It takes no lock.
	withoutLog accessMode = "immutable=1"
)

// Use calls work with a new connection, and again if a writer interfered.
func (f *file) Use(ctx context.Context, work func(context.Context, sql.Session) error) error {
	return f.useWithin(ctx, readTimeout, work)
}

// useWithin is [file.Use] with another limit on the wait for a writer.
func (f *file) useWithin(ctx context.Context, lockTimeout time.Duration, work func(context.Context, sql.Session) error) error {
	select {
	case f.slots <- struct{}{}:
		defer func() { <-f.slots }()
	case <-ctx.Done():
		return ctx.Err()
	}
	deadline := time.Now().Add(lockTimeout)
	for attempt := 0; ctx.Err() == nil; attempt++ {
		err := f.attempt(attempt >= quickAttempts, func(a accessMode) error { return f.connect(ctx, a, lockTimeout, work) })
		if !errors.Is(err, errBusy) || attempt > quickAttempts && time.Now().After(deadline) {
			return f.explain(err)
		}
		time.Sleep(retryPause)
	}
	return ctx.Err()
}

// attempt calls read with the access mode that the side files allow. It returns errBusy if a
// writer interfered.
func (f *file) attempt(lock bool, read func(accessMode) error) error {
	before, err := f.fingerprint()
	if err != nil {
		return err
	}
	if err := f.beginUse(before); err != nil {
		return err
	}
	defer f.endUse()
	if !f.wal.Load() && before.log == nil {
		return read(withLocks)
	}
	if before.log != nil || lock {
		release, err := keepLog(f.path)
		if err != nil {
			return err
		}
		defer release()
		if exists(f.path+"-wal") && exists(f.path+"-shm") && (lock || f.mayBeInUse()) {
			err := read(withLocks)
			if code := resultCode(err); code == sqlite3.SQLITE_READONLY { // the -shm is read-only for this user, and the writer is initializing it
				return errBusy
			} else if code != sqlite3.SQLITE_CANTOPEN {
				return err
			}
		}
		if before, err = f.fingerprint(); err != nil {
			return err
		}
	}
	// Without a lock, compare fingerprints afterwards. Wait first until a write would change them.
	time.Sleep(before.undetectableFor(time.Now()))
	if before.log == nil {
		err = read(withoutLog)
	} else {
		err = read(withoutIndex)
	}
	if after, _ := f.fingerprint(); !unchanged(before.main, after.main) || before.log != nil && !unchanged(before.log, after.log) {
		return errBusy
	}
	return err
}

// explain adds to an error of SQLite its cause and the fix.
func (f *file) explain(err error) error {
	switch resultCode(err) {
	case sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB:
		return sql.Unusable("the file is damaged or incomplete: %w", err)
	case sqlite3.SQLITE_BUSY, sqlite3.SQLITE_PROTOCOL:
		return errBusy
	case sqlite3.SQLITE_READONLY:
		return fmt.Errorf("a writer stopped in the middle of a transaction, which only a writer can roll back from %s-journal: "+
			"keep that file, and run `sqlite3 FILE .tables` as a user who may write both", filepath.Base(f.path))
	case sqlite3.SQLITE_CANTOPEN:
		if log, cause := os.Open(f.path + "-wal"); cause == nil {
			_ = log.Close()
		} else if !errors.Is(cause, fs.ErrNotExist) {
			err = cause
		}
	}
	if errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("%w: let the user that runs timesplice (uid %d) read it, with chmod or chown", err, os.Getuid())
	}
	return err
}

func (f *file) connect(ctx context.Context, a accessMode, lockTimeout time.Duration, work func(context.Context, sql.Session) error) error {
	name := url.URL{Scheme: "file", Path: filepath.ToSlash(f.path), OmitHost: true}
	name.RawQuery = fmt.Sprintf("mode=ro&%s&_busy_timeout=%d", a, lockTimeout.Milliseconds())
	conn, err := new(sqlite.Driver).Open(name.String())
	if err != nil {
		return err
	}
	defer conn.Close()
	run := sessionOnFile(conn)
	if a == withoutIndex {
		// In exclusive mode the WAL index is in memory. Closing would delete the WAL unless it
		// is marked persistent.
		if _, err := conn.(sqlite.FileControl).FileControlPersistWAL("main", 1); err != nil {
			return err
		}
		if err := run.Exec(ctx, sql.Concat("PRAGMA locking_mode = EXCLUSIVE")); err != nil {
			return err
		}
	}
	return work(ctx, run)
}

func sessionOnFile(conn driver.Conn) sql.Session {
	return func(ctx context.Context, statement sql.Clause, visit func([]any) error) error {
		args := make([]driver.NamedValue, len(statement.Args))
		for i, arg := range statement.Args {
			args[i] = driver.NamedValue{Ordinal: i + 1, Value: arg}
		}
		rows, err := conn.(driver.QueryerContext).QueryContext(ctx, statement.Numbered("?"), args)
		if err != nil {
			return err
		}
		defer rows.Close()
		values := make([]driver.Value, len(rows.Columns()))
		row := make([]any, len(values))
		for err = rows.Next(values); err == nil; err = rows.Next(values) {
			for i, v := range values {
				row[i] = v
			}
			if err := cmp.Or(ctx.Err(), visit(row)); err != nil {
				return err
			}
		}
		if errors.Is(err, io.EOF) {
			return nil
		}
		return err
	}
}

// resultCode returns SQLite's primary code for err, or 0.
func resultCode(err error) int {
	if e, ok := errors.AsType[*sqlite.Error](err); ok {
		return e.Code() & 0xff
	}
	return 0
}
