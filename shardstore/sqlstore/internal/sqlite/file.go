package sqlite

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sort"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"modernc.org/sqlite"

	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/detect"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
)

// Closing any descriptor of a file, as a backup does, drops all of the process's POSIX locks on
// it, and a writer could then change the file during a read. Linux's open file description (OFD)
// locks don't have that flaw, but must be enabled before the first lock is taken.
func init() { _, _ = sqlite.OFDLocking(true) }

// file is an SQLite database file. It is safe for concurrent use.
type file struct {
	path  string
	slots chan struct{} // a semaphore that limits the connections to all files
	wal   atomic.Bool   // the header said that the file is in WAL mode

	// Guarded by [Files.mu]:
	shards    int
	followers map[detect.Config]*follower

	mu          sync.Mutex
	connections int
	headerOf    fingerprint
	pageSize    int64
	pages       int64 // the header's page count, or zero if that is unreliable
}

// fingerprint identifies a version of a database file and its write-ahead log (WAL). log is nil
// if the WAL is missing or empty.
type fingerprint struct{ main, log fs.FileInfo }

// fingerprint returns the file's current fingerprint.
func (f *file) fingerprint() (s fingerprint, err error) {
	s.main, err = os.Stat(f.path)
	if log, err := os.Stat(f.path + "-wal"); err == nil && log.Size() > 0 {
		s.log = log
	} else if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return s, err
	}
	return s, err
}

// Equal reports whether both fingerprints are of the same, unchanged files.
func (s fingerprint) Equal(o fingerprint) bool {
	return unchanged(s.main, o.main) && unchanged(s.log, o.log)
}

// undetectableFor returns how much longer the file can change without a new modification time. Modification
// times move in steps of a kernel tick, or of whole seconds on some file systems.
func (s fingerprint) undetectableFor(now time.Time) time.Duration {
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

// String returns a form of the fingerprint that another process can compare.
func (s fingerprint) String() (text string) {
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

// beginUse registers a connection. It reads the header only while no connection is open, since closing
// the file would drop a connection's POSIX lock.
func (f *file) beginUse(now fingerprint) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.connections == 0 && !now.Equal(f.headerOf) {
		if err := f.readHeader(); err != nil {
			return err
		}
		f.headerOf = now
	}
	// SQLite would silently pad a truncated page.
	if size := now.main.Size(); (size%f.pageSize != 0 || size < f.pages*f.pageSize) && now.log == nil {
		if again, err := f.fingerprint(); err == nil && again.Equal(now) && !exists(f.path+"-journal") {
			return classed.Errorf(shardstore.ErrIncomplete, "the file ends before its last page does: the copy is incomplete")
		}
	}
	f.connections++
	return nil
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

func (f *file) endUse() {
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
		return sql.Unusable("the file is not an SQLite database, or is encrypted")
	case err != nil:
		return classed.Errorf(shardstore.ErrIncomplete, "the file ends within its header: the copy is incomplete")
	}
	// The page count is valid only if the two change counters agree.
	if f.pages = 0; bytes.Equal(header[24:28], header[92:96]) {
		f.pages = int64(binary.BigEndian.Uint32(header[28:]))
	}
	f.wal.Store(header[19] == 2)
	if f.pageSize = max(int64(binary.BigEndian.Uint16(header[16:])), 512); header[17] == 1 {
		f.pageSize = 65536
	}
	return nil
}

var errLogElsewhere = errors.New("a program has the file open in WAL mode under another name, and the newest rows are in the -wal beside that name: " +
	"put a symbolic link to that name in place of this hard link, or mount the whole directory")

// checkLog fails if a file in WAL mode is in use but has no WAL beside it. That happens to a
// hard link, to a file that was moved, and to a file that is mounted without its directory.
func (f *file) checkLog(ctx context.Context) error {
	// The WAL is also missing briefly while a writer opens or closes the file.
	deadline := time.Now().Add(250 * time.Millisecond)
	for ; f.wal.Load() && !exists(f.path+"-wal") && isInUse(f.path); time.Sleep(retryPause) {
		if err := ctx.Err(); err != nil {
			return err
		} else if time.Now().After(deadline) {
			return errLogElsewhere
		}
	}
	return nil
}

// commitUnderWay reports whether the WAL ends in a commit that isn't visible yet. A commit
// becomes visible once the WAL is synced, which doesn't change the fingerprint.
func (f *file) commitUnderWay(ctx context.Context, run sql.Session) (bool, error) {
	number, page := lastCommittedPage(f.path + "-wal")
	if page == nil {
		return false, nil
	}
	shows := false
	err := run(ctx, sql.Concat("SELECT data FROM sqlite_dbpage WHERE pgno = ", sql.Param(number)), func(row []any) error {
		data, _ := row[0].([]byte)
		shows = bytes.Equal(data, page)
		return nil
	})
	return !shows, err
}

// lastCommittedPage returns the page in the WAL's last valid frame, if that frame ends a commit.
// Stale frames, which have another salt, may follow it. See
// https://www.sqlite.org/fileformat2.html#walformat.
func lastCommittedPage(path string) (number int64, page []byte) {
	const logHeader, frameHeader = 32, 24
	in, err := os.Open(path)
	if err != nil {
		return 0, nil
	}
	defer in.Close()
	var header [logHeader]byte
	info, err := in.Stat()
	if _, short := in.ReadAt(header[:], 0); err != nil || short != nil {
		return 0, nil
	}
	frame := make([]byte, frameHeader+min(binary.BigEndian.Uint32(header[8:]), 65536))
	size := int64(len(frame))
	read := func(i int, into []byte) bool {
		_, err := in.ReadAt(into, logHeader+int64(i)*size)
		return err == nil && bytes.Equal(into[8:16], header[16:24])
	}
	frames := sort.Search(int((info.Size()-logHeader)/size), func(i int) bool { return !read(i, frame[:frameHeader]) })
	if frames == 0 || !read(frames-1, frame) || binary.BigEndian.Uint32(frame[4:]) == 0 {
		return 0, nil
	}
	return int64(binary.BigEndian.Uint32(frame)), frame[frameHeader:]
}

// mayBeInUse reports whether a connection may have the file open in WAL mode. Without
// OFD locks it can't check, since that would drop the locks of other reads.
func (f *file) mayBeInUse() bool { return !sqlite.OFDLockingEnabled() || isInUse(f.path) }
