// Package sqlitefile reads an SQLite file that another program may be writing, without creating
// or changing any file.
//
// Even a read-only connection makes SQLite create a -wal and a -shm file, which the writer may
// then lack permission to use. So each read picks an access mode from the side files that exist.
// A read that can take no lock checks afterwards that the files' [Fingerprint] is unchanged, and
// is otherwise repeated.
package sqlitefile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"sync"
	"time"

	"modernc.org/sqlite"

	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
)

// Closing any descriptor of a file, as a backup does, drops all of the process's POSIX locks on
// it, and a writer could then change the file during a read. Linux's open file description (OFD)
// locks don't have that flaw, but must be enabled before the first lock is taken.
func init() { _, _ = sqlite.OFDLocking(true) }

// File is an SQLite database file. It is safe for concurrent use.
type File struct {
	Path  string
	slots chan struct{}

	mu          sync.Mutex
	connections int
	headerOf    Fingerprint
	wal         bool // the header says that the file is in WAL mode
	pageSize    int64
	pages       int64 // the header's page count, or zero if that is unreliable
}

// New returns the file at path, without opening it. Each connection takes a place in slots.
func New(path string, slots chan struct{}) *File { return &File{Path: path, slots: slots} }

// Opened reports whether the file has ever been read.
func (f *File) Opened() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.headerOf.Main != nil
}

// Fingerprint identifies a version of a database file and its write-ahead log (WAL). Log is nil
// if the WAL is missing or empty.
type Fingerprint struct{ Main, Log fs.FileInfo }

// Fingerprint returns the file's current fingerprint.
func (f *File) Fingerprint() (s Fingerprint, err error) {
	s.Main, err = os.Stat(f.Path)
	if log, err := os.Stat(f.Path + "-wal"); err == nil && log.Size() > 0 {
		s.Log = log
	} else if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return s, err
	}
	return s, err
}

// Equal reports whether both fingerprints are of the same, unchanged files.
func (s Fingerprint) Equal(o Fingerprint) bool {
	return unchanged(s.Main, o.Main) && unchanged(s.Log, o.Log)
}

// BlindFor returns how much longer the file can change without a new modification time. That
// time moves in steps of a kernel tick, or of whole seconds on some file systems.
func (s Fingerprint) BlindFor(now time.Time) time.Duration {
	step, changed := 20*time.Millisecond, s.Main.ModTime()
	if s.Log != nil && s.Log.ModTime().After(changed) {
		changed = s.Log.ModTime()
	}
	if changed.Nanosecond() == 0 {
		step += 2 * time.Second
	}
	if age := now.Sub(changed); age.Abs() < step {
		return step - age
	}
	return 0
}

// String returns a form of the fingerprint that another process can compare.
func (s Fingerprint) String() (text string) {
	for _, info := range []os.FileInfo{s.Main, s.Log} {
		if info != nil {
			text += fmt.Sprintln(info.Size(), info.ModTime().UnixNano(), uint32(info.Mode()), inodeOf(info))
		}
	}
	return text
}

func unchanged(a, b fs.FileInfo) bool {
	if a == nil || b == nil {
		return a == b
	}
	return os.SameFile(a, b) && a.Size() == b.Size() && a.Mode() == b.Mode() && a.ModTime().Equal(b.ModTime())
}

// beginUse counts a connection, and reports whether the file is in WAL mode. It reads the header
// only while there is no connection, since closing the file would drop a connection's POSIX
// lock.
func (f *File) beginUse(now Fingerprint) (wal bool, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.connections == 0 && !now.Equal(f.headerOf) {
		if err := f.readHeader(); err != nil {
			return false, err
		}
		f.headerOf = now
	}
	// SQLite would silently pad a truncated page.
	if size := now.Main.Size(); (size%f.pageSize != 0 || size < f.pages*f.pageSize) && now.Log == nil {
		if again, err := f.Fingerprint(); err == nil && again.Equal(now) && !exists(f.Path+"-journal") {
			return false, classed.Errorf(shardstore.ErrIncomplete, "the file ends before its last page does: the copy is incomplete")
		}
	}
	f.connections++
	return f.wal, nil
}

// InWALMode reports what the header said when it was last read.
func (f *File) InWALMode() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.wal
}

// AssumeWALMode sets the result of InWALMode until the header is read.
func (f *File) AssumeWALMode(wal bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.headerOf.Main == nil {
		f.wal = wal
	}
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

func (f *File) endUse() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.connections--
}

func (f *File) readHeader() error {
	const magic = "SQLite format 3\x00"
	in, err := os.Open(f.Path)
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
		return sql.Unusable("the file is not an SQLite database, or is encrypted")
	case err != nil:
		return classed.Errorf(shardstore.ErrIncomplete, "the file ends within its header: the copy is incomplete")
	}
	// The page count is valid only if the two change counters agree.
	if f.pages = 0; bytes.Equal(header[24:28], header[92:96]) {
		f.pages = int64(binary.BigEndian.Uint32(header[28:]))
	}
	f.pageSize, f.wal = max(int64(binary.BigEndian.Uint16(header[16:])), 512), header[19] == 2
	if header[17] == 1 {
		f.pageSize = 65536
	}
	return nil
}
