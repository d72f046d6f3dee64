package sqlstore

import (
	"bytes"
	"cmp"
	"context"
	"database/sql/driver"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"

	"github.com/timesplice/timesplice/internal/classed"
	"github.com/timesplice/timesplice/internal/descriptor"
	"github.com/timesplice/timesplice/shardstore"
)

// maxConnections bounds the open files, at three for each. A connection lasts for
// one use: an idle one would keep a writer that closes from removing its log.
const maxConnections = 16

// Closing any descriptor of a file, as a backup does, drops all the process's POSIX
// locks on it, and a writer could then change it under a read. Linux has locks that
// stay, which must be chosen before the process takes its first.
func init() { _, _ = sqlite.OFDLocking(true) }

// files is the SQLite files that shards have open, by their real paths.
type files struct {
	slots  chan struct{}
	mu     sync.Mutex
	byPath map[string]*file
}

func newFiles() *files {
	return &files{slots: make(chan struct{}, maxConnections), byPath: map[string]*file{}}
}

// file outlives each shard that a change to it retires.
type file struct {
	path      string
	slots     chan struct{}
	shards    int                          // guarded by files.mu
	followers map[descriptor.SQL]*follower // likewise

	mu          sync.Mutex
	connections int
	headerOf    stamp
	wal         bool // the header asks for a write-ahead log
	pageSize    int64
	pages       int64 // as the header counts them, or zero
}

func (all *files) acquire(path string, settings descriptor.SQL, now func() time.Time) *follower {
	all.mu.Lock()
	defer all.mu.Unlock()
	f := all.byPath[path]
	if f == nil {
		f = &file{path: path, slots: all.slots, followers: map[descriptor.SQL]*follower{}}
		all.byPath[path] = f
	}
	f.shards++
	if f.followers[settings] == nil {
		f.followers[settings] = &follower{file: f, settings: settings, now: now, turn: make(chan struct{}, 1)}
	}
	return f.followers[settings]
}

func (all *files) release(f *file) {
	all.mu.Lock()
	defer all.mu.Unlock()
	if f.shards--; f.shards == 0 {
		delete(all.byPath, f.path)
	}
}

// stamp tells one state of a file from another. An empty log is as good as none.
type stamp struct{ main, log fs.FileInfo }

func (f *file) stamp() (s stamp, err error) {
	s.main, err = os.Stat(f.path)
	if log, err := os.Stat(f.path + "-wal"); err == nil && log.Size() > 0 {
		s.log = log
	}
	return s, err
}

func (s stamp) equal(o stamp) bool { return unchanged(s.main, o.main) && unchanged(s.log, o.log) }

// blind returns for how much longer the file can change and keep its time of change,
// which moves in steps: of a kernel's tick, or on some file systems of whole seconds.
func (s stamp) blind(now time.Time) time.Duration {
	step, changed := 20*time.Millisecond, s.main.ModTime()
	if changed.Nanosecond() == 0 {
		step += 2 * time.Second
	}
	if age := now.Sub(changed); age.Abs() < step {
		return step - age
	}
	return 0
}

func unchanged(a, b fs.FileInfo) bool {
	if a == nil || b == nil {
		return a == b
	}
	return os.SameFile(a, b) && a.Size() == b.Size() && a.ModTime().Equal(b.ModTime())
}

// enter counts a connection, and reports whether the file is in WAL mode. The header is
// read only while there is no connection, whose POSIX lock that would drop.
func (f *file) enter(now stamp) (wal bool, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.connections == 0 && !now.equal(f.headerOf) {
		if err := f.readHeader(); err != nil {
			return false, err
		}
		f.headerOf = now
	}
	// SQLite would pad a part of a page.
	if size := now.main.Size(); (size%f.pageSize != 0 || size < f.pages*f.pageSize) && now.log == nil {
		if again, err := f.stamp(); err == nil && again.equal(now) && !exists(f.path+"-journal") {
			return false, classed.Errorf(shardstore.ErrIncomplete, "it ends before its last page does: the copy is incomplete")
		}
	}
	f.connections++
	return f.wal, nil
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

func (f *file) leave() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.connections--
}

func (f *file) readHeader() error {
	const magic = "SQLite format 3\x00"
	in, err := os.Open(f.path)
	if err != nil {
		return err
	}
	defer in.Close()
	var header [100]byte
	n, err := io.ReadFull(in, header[:])
	switch {
	case errors.Is(err, io.EOF):
		return classed.Errorf(shardstore.ErrIncomplete, "the file is empty")
	case err != nil && !errors.Is(err, io.ErrUnexpectedEOF):
		return err
	case !strings.HasPrefix(magic, string(header[:min(n, len(magic))])):
		return refuse("it is not an SQLite database, or it is encrypted")
	case err != nil:
		return classed.Errorf(shardstore.ErrIncomplete, "it ends within its header: the copy is incomplete")
	}
	// The count of pages holds only if the two change counters agree.
	if f.pages = 0; bytes.Equal(header[24:28], header[92:96]) {
		f.pages = int64(binary.BigEndian.Uint32(header[28:]))
	}
	f.pageSize, f.wal = max(int64(binary.BigEndian.Uint16(header[16:])), 512), header[19] == 2
	if header[17] == 1 {
		f.pageSize = 65536
	}
	return nil
}

const readPatience = 10 * time.Second // for a writer's lock

func (f *file) use(ctx context.Context, work func(context.Context, session) error) error {
	return f.useWithin(ctx, readPatience, work)
}

// useWithin is use with a limit on the wait for a writer.
func (f *file) useWithin(ctx context.Context, patience time.Duration, work func(context.Context, session) error) error {
	select {
	case f.slots <- struct{}{}:
		defer func() { <-f.slots }()
	case <-ctx.Done():
		return ctx.Err()
	}
	for attempt := 0; ; attempt++ {
		before, err := f.stamp()
		if err != nil {
			return err
		}
		wal, err := f.enter(before)
		if err != nil {
			return err
		}
		// To read a closed file in WAL mode, SQLite would make a log and leave it. So it
		// is told that the file can't change, and we see afterwards that it didn't.
		unlocked := wal && before.log == nil && attempt < 2
		if unlocked {
			time.Sleep(before.blind(time.Now()))
		}
		err = f.connect(ctx, patience, unlocked, work)
		f.leave()
		if unlocked {
			if after, _ := f.stamp(); !unchanged(before.main, after.main) {
				continue
			}
		}
		if code := resultCode(err); code == sqlite3.SQLITE_CORRUPT || code == sqlite3.SQLITE_NOTADB {
			return refuse("it is damaged or incomplete: %w", err)
		}
		return err
	}
}

func (f *file) connect(ctx context.Context, patience time.Duration, unlocked bool, work func(context.Context, session) error) error {
	name := url.URL{Scheme: "file", Path: filepath.ToSlash(f.path), OmitHost: true}
	name.RawQuery = fmt.Sprintf("mode=ro&immutable=%d&_busy_timeout=%d", bit(unlocked), patience.Milliseconds())
	conn, err := new(sqlite.Driver).Open(name.String())
	if err != nil {
		return err
	}
	defer conn.Close()
	return work(ctx, func(ctx context.Context, statement clause, visit func([]any) error) error {
		args := make([]driver.NamedValue, len(statement.args))
		for i, arg := range statement.args {
			args[i] = driver.NamedValue{Ordinal: i + 1, Value: arg}
		}
		rows, err := conn.(driver.QueryerContext).QueryContext(ctx, statement.numbered("?"), args)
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
	})
}
