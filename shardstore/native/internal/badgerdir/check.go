package badgerdir

import (
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
	sst "github.com/dgraph-io/badger/v4/table"
	"github.com/dgraph-io/ristretto/v2/z"

	"github.com/timesplice/timesplice/shardstore"
)

// Report is what [Check] has found in a directory.
type Report struct {
	Files     int // tables and logs
	TopTables int // tables in level 0
	ValueLogs int
	Replay    bool // there is a write-ahead log to replay
}

// Check prepares dir for badger.Open, which changes the directory and so must not see
// one that is damaged or still being copied. It skips the checksums of tables last
// modified before verified. logBytes is the size of a full write-ahead log.
func Check(dir string, verified time.Time, logBytes int64) (r Report, err error) {
	if err = r.checkTables(dir, verified); err == nil {
		err = r.checkLogs(dir, logBytes)
	}
	return r, err
}

// checkTables finds the damage that badger.Open handles badly. Without a manifest it
// starts a new database and deletes the tables. On a truncated table it panics in a
// goroutine of its own, where the caller can't recover.
func (r *Report) checkTables(dir string, verified time.Time) error {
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
		if r.Files++; t.Level == 0 {
			r.TopTables++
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

// checkLogs fails if a log is still being copied: it is short, was just modified, and
// grows during a pause. It removes empty logs, which Badger refuses to open. A process
// leaves one if it is killed while Badger creates or deletes a log.
func (r *Report) checkLogs(dir string, logBytes int64) error {
	const pause = 500 * time.Millisecond
	files, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	for _, f := range files {
		path, ext := filepath.Join(dir, f.Name()), filepath.Ext(f.Name())
		r.Replay = r.Replay || ext == ".mem"
		if ext != ".mem" && ext != ".vlog" {
			continue
		}
		info, err := os.Stat(path)
		if err != nil {
			continue
		}
		if r.Files++; ext == ".vlog" {
			r.ValueLogs++
		}
		if short := info.Size() == 0 || ext == ".mem" && info.Size() < logBytes; short && time.Since(info.ModTime()).Abs() < pause {
			time.Sleep(pause)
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

// CheckDescriptors fails unless n file descriptors are free. Badger exits the process
// if it can't get one when it opens, or when a commit fills its log.
func CheckDescriptors(dir string, n int) error {
	for range n {
		f, err := os.Open(dir)
		if err != nil {
			return err
		}
		defer f.Close()
	}
	return nil
}
