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

var errLogElsewhere = errors.New("a program has the file open in WAL mode under another name, and the newest rows are in the -wal beside that name: " +
	"put a symbolic link to that name in place of this hard link, or mount the whole directory")

// CheckLog fails if a file in WAL mode is in use but has no WAL beside it. That happens to a
// hard link, to a file that was moved, and to a file that is mounted without its directory.
func (f *File) CheckLog(ctx context.Context) error {
	// The WAL is also missing briefly while a writer opens or closes the file.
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

// CommitUnderWay reports whether the WAL ends in a commit that isn't visible yet. A commit
// becomes visible once the WAL is synced, which doesn't change the fingerprint.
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

// MayBeInUse reports whether a connection may have the file open in WAL mode. Without
// OFD locks it can't check, since that would drop the locks of other reads.
func (f *File) MayBeInUse() bool { return !sqlite.OFDLockingEnabled() || isInUse(f.Path) }
