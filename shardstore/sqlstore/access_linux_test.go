package sqlstore

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/test/testenv"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/table"
)

const (
	oneRow  = "CREATE TABLE t (ts); INSERT INTO t VALUES ('2024-01-01');"
	walMode = "PRAGMA journal_mode = WAL;"
)

// copyFiles copies a database and those side files to a directory that all may read.
func copyFiles(tb testing.TB, path string, suffixes ...string) string {
	tb.Helper()
	dir := tb.TempDir()
	must(tb, errors.Join(os.Chmod(dir, 0o755), os.Chmod(filepath.Dir(dir), 0o755)))
	for _, suffix := range append([]string{""}, suffixes...) {
		data, err := os.ReadFile(path + suffix)
		must(tb, errors.Join(err, os.WriteFile(filepath.Join(dir, "a.db"+suffix), data, 0o644)))
	}
	return filepath.Join(dir, "a.db")
}

// filesBeside describes all files of a database's directory.
func filesBeside(tb testing.TB, path string) (text string) {
	tb.Helper()
	files, err := filepath.Glob(filepath.Join(filepath.Dir(path), "*"))
	must(tb, err)
	for _, file := range files {
		data, unread := os.ReadFile(file)
		info, err := os.Stat(file)
		must(tb, errors.Join(unread, err))
		text += fmt.Sprintf("%s %x %s\n", info.Name(), sha256.Sum256(data), info.ModTime())
	}
	return text
}

// withoutPrivileges has file modes apply to work, also if the test runs as root.
func withoutPrivileges(work func()) {
	const nobody = 65534
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	_ = unix.Setfsuid(nobody) // only root can, and need
	defer func() { _ = unix.Setfsuid(os.Getuid()) }()
	work()
}

func countFile(tb testing.TB, path string) (int64, error) {
	s, err := tryOpen(tb, path, "")
	if err != nil {
		return 0, err
	}
	return s.Count(tb.Context(), everything())
}

func TestSideFilesAreLeftAlone(t *testing.T) {
	t.Parallel()
	live := newFile(t, walMode+oneRow)
	execute(t, writer(t, live), "INSERT INTO t VALUES ('2024-01-02')")
	both := []string{"-wal", "-shm"}
	for name, c := range map[string]struct {
		sides []string
		alter func(path string) error
		want  int64
	}{
		"none":               {nil, nil, 1},
		"-wal":               {both[:1], nil, 2},
		"-shm":               {both[1:], nil, 1},
		"both":               {both, nil, 2},
		"an empty -wal":      {both, func(path string) error { return os.Truncate(path+"-wal", 0) }, 1},
		"an empty -shm":      {both, func(path string) error { return os.Truncate(path+"-shm", 0) }, 2},
		"a commit cut short": {both[:1], func(path string) error { return os.Truncate(path+"-wal", 100) }, 1},
	} {
		t.Run(name, func(t *testing.T) {
			path := copyFiles(t, live, c.sides...)
			if c.alter != nil {
				must(t, c.alter(path))
			}
			before := filesBeside(t, path)
			check := func() {
				if n, err := countFile(t, path); n != c.want || err != nil {
					t.Errorf("counted %d, %v", n, err)
				}
				if after := filesBeside(t, path); after != before {
					t.Errorf("the files were\n%sand are\n%s", before, after)
				}
			}
			check()
			must(t, os.Chmod(filepath.Dir(path), 0o555))
			withoutPrivileges(check)
			must(t, os.Chmod(filepath.Dir(path), 0o755))
		})
	}
	for suffix, want := range map[string]string{"": "a.db: permission denied: let the user", "-wal": "a.db-wal: permission denied: let the user", "-shm": "2 <nil>"} {
		path := copyFiles(t, live, both...)
		must(t, os.Chmod(path+suffix, 0))
		withoutPrivileges(func() {
			n, err := countFile(t, path)
			if mentions(t, fmt.Sprint(n, err), want); errors.Is(err, shardstore.ErrDamaged) {
				t.Errorf("%v would not be tried again", err)
			}
		})
	}
}

func TestHotJournal(t *testing.T) {
	t.Parallel()
	live := newFile(t, oneRow)
	execute(t, writer(t, live), "PRAGMA cache_size = 1; BEGIN; INSERT INTO t SELECT '2024-01-02' FROM "+series(20000))
	path := copyFiles(t, live, "-journal")
	before := filesBeside(t, path)
	_, err := countFile(t, path)
	if mentions(t, err, "roll back from a.db-journal"); errors.Is(err, shardstore.ErrDamaged) || filesBeside(t, path) != before {
		t.Errorf("%v would not be tried again, or the files have changed", err)
	}
	must(t, exec.Command(testenv.Program(t, "sqlite3"), path, ".tables").Run()) // the cure that it names
	if n, err := countFile(t, path); n != 1 || err != nil {
		t.Errorf("counted %d, %v", n, err)
	}
}

func TestHardLink(t *testing.T) {
	t.Parallel()
	path, link := newFile(t, walMode+oneRow), filepath.Join(t.TempDir(), "link.db")
	must(t, os.Link(path, link))
	s, db := open(t, link, ""), writer(t, path)
	mentions(t, s.Info().Notes, "other hard links")
	_, err := s.Discover(t.Context())
	must(t, err)

	execute(t, db, "INSERT INTO t VALUES ('2020-01-01')")
	_, err = s.Count(t.Context(), everything())
	mentions(t, err, "under another name")
	_, err = tryOpen(t, link, "")
	mentions(t, err, "under another name")
	if covers, err := s.Discover(t.Context()); err != nil || covers != span.All() {
		t.Errorf("it covers %s, %v", covers, err)
	}

	must(t, db.Close())
	if got := scan(t, s, everything()); len(got) != 2 {
		t.Errorf("after the writer has closed: %s", show(got))
	}
}

// A writer syncs its log, and only then shows the commit in the header of the -shm.
func TestCommitWithASlowSync(t *testing.T) {
	t.Parallel()
	path := newFile(t, walMode+oneRow)
	db := writer(t, path)
	execute(t, db, "INSERT INTO t VALUES ('2024-01-02')")
	index, err := os.OpenFile(path+"-shm", os.O_RDWR, 0)
	must(t, err)
	defer index.Close()
	swapHeader := func(next []byte) []byte {
		header := make([]byte, 96)
		_, unread := index.ReadAt(header, 0)
		_, err := index.WriteAt(next, 0)
		must(t, errors.Join(unread, err))
		return header
	}
	syncing := swapHeader(nil)
	execute(t, db, "INSERT INTO t VALUES ('2020-01-01')")
	synced := swapHeader(syncing)

	shard, err := NewKind(func() time.Time { return time.Now().Add(time.Hour) }).Open(t.Context(), path)
	must(t, err)
	defer shard.Close()
	s := shard.(served)
	if covers, err := s.Discover(t.Context()); err != nil || covers != span.All() || len(scan(t, s, everything())) != 2 {
		t.Errorf("during the sync, it covers %s, %v", covers, err)
	}
	swapHeader(synced)
	if got := scan(t, s, everything()); len(got) != 3 {
		t.Errorf("after the sync: %s", show(got))
	}
	if covers, err := s.Discover(t.Context()); err != nil || covers.Start != 1577836800*table.Second {
		t.Errorf("after the sync, it covers %s, %v", covers, err)
	}
}

// Each commit adds two rows, so a torn or stale read shows.
func TestReadsBesideAnotherProcess(t *testing.T) {
	t.Parallel()
	program := testenv.Program(t, "sqlite3")
	const commit = "INSERT INTO t VALUES ('2024-01-02'), ('2024-01-03');\n"
	for name, c := range map[string]struct {
		runs   int
		script string
	}{
		"that closes after each commit": {60, commit},
		"that stays open":               {1, "PRAGMA wal_autocheckpoint = 5;" + strings.Repeat(strings.Repeat(commit, 50)+"PRAGMA wal_checkpoint(TRUNCATE);\n", 40)},
	} {
		t.Run(name, func(t *testing.T) {
			path := newFile(t, walMode+oneRow)
			s, done := open(t, path, ""), make(chan struct{})
			defer func() { <-done }()
			go func() {
				defer close(done)
				for range c.runs {
					cmd := exec.Command(program, "-bail", "-cmd", ".timeout 10000", path)
					cmd.Stdin = strings.NewReader(c.script)
					if out, err := cmd.CombinedOutput(); err != nil {
						t.Errorf("the writer failed: %v: %s", err, out)
					}
				}
			}()
			var last int64
			for writing := true; writing; {
				select {
				case <-done:
					writing = false
				default:
				}
				n, err := s.Count(t.Context(), everything())
				if err != nil || n < last || n%2 != 1 {
					t.Fatalf("counted %d after %d, %v", n, last, err)
				}
				last = n
			}
			if want := 1 + 2*c.runs*strings.Count(c.script, commit); last != int64(want) {
				t.Errorf("counted %d, want %d", last, want)
			}
			_, noLog := os.Lstat(path + "-wal")
			if _, noIndex := os.Lstat(path + "-shm"); (noLog == nil) != (noIndex == nil) {
				t.Errorf("the writer leaves both side files or none:\n%s", filesBeside(t, path))
			}
		})
	}
}
