package sqlstore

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
)

// Closing any descriptor of a file, as a backup does, drops all the process's POSIX
// locks on it, and a writer could then change it under a read. Linux has locks that
// stay, which must be chosen before the process takes its first.
func init() { _, _ = sqlite.OFDLocking(true) }

// file outlives each shard that a change to it retires.
type file struct {
	path  string
	slots chan struct{}

	mu          sync.Mutex
	connections int
	headerOf    stamp
	wal         bool // the header asks for a write-ahead log
	pageSize    int64
	pages       int64 // as the header counts them, or zero
}

// newSQLiteFile returns the file at path, without opening it. Each connection takes a place in slots.
func newSQLiteFile(path string, slots chan struct{}) *file { return &file{path: path, slots: slots} }

// opened reports whether the file has ever been read.
func (f *file) opened() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.headerOf.main != nil
}

// stamp tells one state of a file from another. An empty log is as good as none.
type stamp struct{ main, log fs.FileInfo }

func (f *file) stamp() (s stamp, err error) {
	s.main, err = os.Stat(f.path)
	if log, err := os.Stat(f.path + "-wal"); err == nil && log.Size() > 0 {
		s.log = log
	} else if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return s, err
	}
	return s, err
}

func (s stamp) equal(o stamp) bool { return unchanged(s.main, o.main) && unchanged(s.log, o.log) }

// blind returns for how much longer the file can change and keep its time of change,
// which moves in steps: of a kernel's tick, or on some file systems of whole seconds.
func (s stamp) blind(now time.Time) time.Duration {
	step, changed := 20*time.Millisecond, s.main.ModTime()
	if s.log != nil && s.log.ModTime().After(changed) {
		changed = s.log.ModTime()
	}
	if changed.Nanosecond() == 0 {
		step += 2 * time.Second
	}
	if age := now.Sub(changed); age.Abs() < step {
		return step - age
	}
	return 0
}

// fingerprint is a stamp as text that another process can compare.
func (s stamp) fingerprint() (text string) {
	for _, info := range []os.FileInfo{s.main, s.log} {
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

// inWALMode goes by the header as it was last read.
func (f *file) inWALMode() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.wal
}

// assumeWALMode stands in for a header that hasn't been read.
func (f *file) assumeWALMode(wal bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.headerOf.main == nil {
		f.wal = wal
	}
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
