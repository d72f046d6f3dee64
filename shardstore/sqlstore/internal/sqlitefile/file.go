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

// Closing any descriptor of a file, as a backup does, drops all the process's POSIX
// locks on it, and a writer could then change it under a read. Linux has locks that
// stay, which must be chosen before the process takes its first.
func init() { _, _ = sqlite.OFDLocking(true) }

// File outlives each shard that a change to it retires.
type File struct {
	Path  string
	slots chan struct{}

	mu          sync.Mutex
	connections int
	headerOf    Fingerprint
	wal         bool // the header asks for a write-ahead log
	pageSize    int64
	pages       int64 // as the header counts them, or zero
}

// New returns the file at path, without opening it. Each connection takes a place in slots.
func New(path string, slots chan struct{}) *File { return &File{Path: path, slots: slots} }

// Opened reports whether the file has ever been read.
func (f *File) Opened() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.headerOf.Main != nil
}

// Fingerprint tells one state of a file from another. An empty log is as good as none.
type Fingerprint struct{ Main, Log fs.FileInfo }

func (f *File) Fingerprint() (s Fingerprint, err error) {
	s.Main, err = os.Stat(f.Path)
	if log, err := os.Stat(f.Path + "-wal"); err == nil && log.Size() > 0 {
		s.Log = log
	} else if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return s, err
	}
	return s, err
}

func (s Fingerprint) Equal(o Fingerprint) bool {
	return unchanged(s.Main, o.Main) && unchanged(s.Log, o.Log)
}

// BlindFor returns for how much longer the file can change and keep its time of change,
// which moves in steps: of a kernel's tick, or on some file systems of whole seconds.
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

// String is a stamp as text that another process can compare.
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

// beginUse counts a connection, and reports whether the file is in WAL mode. The header is
// read only while there is no connection, whose POSIX lock that would drop.
func (f *File) beginUse(now Fingerprint) (wal bool, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.connections == 0 && !now.Equal(f.headerOf) {
		if err := f.readHeader(); err != nil {
			return false, err
		}
		f.headerOf = now
	}
	// SQLite would pad a part of a page.
	if size := now.Main.Size(); (size%f.pageSize != 0 || size < f.pages*f.pageSize) && now.Log == nil {
		if again, err := f.Fingerprint(); err == nil && again.Equal(now) && !exists(f.Path+"-journal") {
			return false, classed.Errorf(shardstore.ErrIncomplete, "it ends before its last page does: the copy is incomplete")
		}
	}
	f.connections++
	return f.wal, nil
}

// InWALMode goes by the header as it was last read.
func (f *File) InWALMode() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.wal
}

// AssumeWALMode stands in for a header that hasn't been read.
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
		return sql.Unusable("it is not an SQLite database, or it is encrypted")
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
