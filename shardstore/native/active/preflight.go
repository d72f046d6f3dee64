package active

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
	sst "github.com/dgraph-io/badger/v4/table"
	"github.com/dgraph-io/ristretto/v2/z"

	"github.com/timesplice/timesplice/shardstore"
)

// checkTables finds the damage that Badger's Open handles badly: without its
// manifest it starts afresh and deletes the tables, and on a truncated table it
// panics in a goroutine of its own, where nobody can recover.
func checkTables(dir string) error {
	f, err := os.Open(filepath.Join(dir, badger.ManifestFilename))
	if err != nil {
		return err
	}
	defer f.Close()
	manifest, _, err := badger.ReplayManifestFile(f, 0, badger.DefaultOptions(dir).WithLogger(nil))
	if err != nil {
		return err
	}
	for id := range manifest.Tables {
		if err := checkTable(sst.NewFilename(id, dir)); err != nil {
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

// removeEmptyLogs clears what a kill leaves while Badger creates or deletes a
// log file, and what it then refuses to open.
func removeEmptyLogs(dir string) error {
	files, err := os.ReadDir(dir)
	for _, f := range files {
		if ext := filepath.Ext(f.Name()); ext != ".mem" && ext != ".vlog" {
			continue
		}
		if info, statErr := f.Info(); statErr == nil && info.Size() == 0 {
			err = errors.Join(err, os.Remove(filepath.Join(dir, f.Name())))
		}
	}
	return err
}

// checkDescriptors fails if few are left, which makes Badger's Open end the process.
func checkDescriptors(dir string) error {
	for range 16 {
		f, err := os.Open(dir)
		if err != nil {
			return err
		}
		defer f.Close()
	}
	return nil
}
