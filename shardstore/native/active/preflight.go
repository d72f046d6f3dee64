package active

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"time"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
	sst "github.com/dgraph-io/badger/v4/table"
	"github.com/dgraph-io/ristretto/v2/z"

	"github.com/timesplice/timesplice/shardstore"
)

// survey is what [preflight] has found.
type survey struct {
	files      int // tables and logs
	topTables  int // in level 0
	valueLogs  int
	unfinished bool // there is a log or a redo file to replay
}

// preflight readies a store for Badger's Open, which changes the directory and
// so mustn't see one that is damaged or still being copied. It takes the tables
// that haven't changed since the time verified to be whole.
func preflight(dir string, verified time.Time) (found survey, err error) {
	if err := checkMark(dir, math.MaxInt64); err != nil {
		return found, err
	}
	if err := found.checkTables(dir, verified); err != nil {
		return found, err
	}
	err = found.checkLogs(dir)
	return found, err
}

// checkTables finds the damage that Badger's Open handles badly: without its
// manifest it starts afresh and deletes the tables, and on a truncated table it
// panics in a goroutine of its own, where nobody can recover.
func (s *survey) checkTables(dir string, verified time.Time) error {
	f, err := os.Open(filepath.Join(dir, badger.ManifestFilename))
	if err != nil {
		return err
	}
	defer f.Close()
	manifest, _, err := badger.ReplayManifestFile(f, 0, badger.DefaultOptions(dir).WithLogger(nil))
	if err != nil {
		return err
	}
	for id, t := range manifest.Tables {
		if s.files++; t.Level == 0 {
			s.topTables++
		}
		path := sst.NewFilename(id, dir)
		if info, err := os.Stat(path); err == nil && info.ModTime().Before(verified) {
			continue
		}
		if err := checkTable(path); err != nil {
			return err
		}
	}
	return nil
}

func checkTable(path string) (err error) {
	file, err := z.OpenMmapFile(path, os.O_RDONLY, 0)
	if err != nil {
		return err
	}
	defer func() {
		if recover() != nil || err != nil {
			err = fmt.Errorf("%w: %s is cut short or has a wrong checksum", shardstore.ErrDamaged, filepath.Base(path))
		}
		_ = file.Close(-1) // it was only read
	}()
	t, err := sst.OpenTable(file, sst.Options{ChkMode: options.NoVerification})
	if err != nil {
		return err
	}
	return t.VerifyChecksum()
}

// checkLogs waits for a log that may be growing, which is one below its full
// size that has just changed. It then clears the empty ones that a kill leaves
// while Badger creates or deletes a log, and that it would refuse to open.
func (s *survey) checkLogs(dir string) error {
	const calm = 500 * time.Millisecond
	files, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	for _, f := range files {
		path, ext := filepath.Join(dir, f.Name()), filepath.Ext(f.Name())
		s.unfinished = s.unfinished || ext == ".mem" || f.Name() == redoFile
		if ext != ".mem" && ext != ".vlog" {
			continue
		}
		info, err := os.Stat(path)
		if err != nil {
			continue
		}
		if s.files++; ext == ".vlog" {
			s.valueLogs++
		}
		if short := info.Size() == 0 || ext == ".mem" && info.Size() < 2*memTableBytes; short && time.Since(info.ModTime()).Abs() < calm {
			time.Sleep(calm)
			if later, err := os.Stat(path); err != nil || later.Size() != info.Size() {
				return fmt.Errorf("%s is still being written", f.Name())
			}
		}
		if info.Size() == 0 {
			if err := os.Remove(path); err != nil {
				return err
			}
		}
	}
	return nil
}

// checkDescriptors fails unless n are left. Badger ends the process if it has none
// when it opens, or when a commit finds its log full.
func checkDescriptors(dir string, n int) error {
	for range n {
		f, err := os.Open(dir)
		if err != nil {
			return err
		}
		defer f.Close()
	}
	return nil
}
