package sqlitefile

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"os"
	"sort"
	"time"

	"modernc.org/sqlite"

	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
)

var errLogElsewhere = errors.New("a program has it open in WAL mode under another name, beside which its newest rows are: " +
	"put a symbolic link to that name in place of this hard link, or mount the whole directory")

// CheckLog fails if a file in WAL mode is in use and has no log beside it, as
// happens to a hard link, to a file that was moved and to one that is mounted alone.
func (f *File) CheckLog(ctx context.Context) error {
	// For a moment that also holds of a writer that opens or closes.
	for deadline := time.Now().Add(250 * time.Millisecond); f.logIsElsewhere(); time.Sleep(retryPause) {
		if err := ctx.Err(); err != nil {
			return err
		} else if time.Now().After(deadline) {
			return errLogElsewhere
		}
	}
	return nil
}

func (f *File) logIsElsewhere() bool {
	return f.InWALMode() && !exists(f.Path+"-wal") && isInUse(f.Path)
}

// CommitUnderWay reports whether the log ends in a commit that doesn't show yet. A
// writer shows a commit once the log is synced, and that changes no file's stamp.
func (f *File) CommitUnderWay(ctx context.Context, run sql.Session) (bool, error) {
	number, page := lastCommittedPage(f.Path + "-wal")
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

// lastCommittedPage returns the page in a log's last frame, if that ends a commit.
// Frames of earlier rounds may follow it, which have another salt.
// See https://www.sqlite.org/fileformat2.html#walformat.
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

// MayBeInUse reports whether a connection may have the file open in WAL mode. Without
// OFD locks it can't check, since that would drop the locks of other reads.
func (f *File) MayBeInUse() bool { return !sqlite.OFDLockingEnabled() || isInUse(f.Path) }
