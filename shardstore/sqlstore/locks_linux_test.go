package sqlstore

import (
	"context"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sqlite"
)

func TestReadKeepsItsLockWhileTheFileIsCopied(t *testing.T) {
	t.Parallel()
	path := newFile(t, "CREATE TABLE t (ts); INSERT INTO t VALUES ('2024-01-01'), ('2024-01-02')")
	other, err := os.OpenFile(path, os.O_RDWR, 0)
	must(t, err)
	defer other.Close()
	must(t, open(t, path, "").(*sqlite.Shard).Use(t.Context(), func(ctx context.Context, run sql.Session) error {
		return run(ctx, sql.Concat("SELECT ts FROM t"), func([]any) error {
			_, err := os.ReadFile(path)
			must(t, err)
			lock := unix.Flock_t{Type: unix.F_WRLCK}
			if must(t, unix.FcntlFlock(other.Fd(), unix.F_OFD_GETLK, &lock)); lock.Type != unix.F_RDLCK {
				t.Error("a writer would get in")
			}
			return nil
		})
	}))
}
