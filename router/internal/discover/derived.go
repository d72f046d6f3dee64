package discover

import (
	"crypto/sha256"
	"encoding/hex"
	"os"
	"path/filepath"

	"github.com/timesplice/timesplice/router/internal/datadir"
)

// derivedDir holds the [shardstore.Source.Derived] directories of the dataset's entries.
func (s *Scanner) derivedDir() string {
	return filepath.Join(s.Root.Path, datadir.CacheDir, "derived", s.Name)
}

// derivedName is a hash, since an entry's name may be too long or too odd for a directory.
func derivedName(entry string) string {
	sum := sha256.Sum256([]byte(entry))
	return hex.EncodeToString(sum[:12])
}

// sweepDerived deletes what was derived from entries that have left the dataset.
func (s *Scanner) sweepDerived() {
	if s.swept || s.syncs.Load() > 0 { // a mount may be opening entries that aren't here yet
		return
	}
	s.swept = true
	dirs, _ := os.ReadDir(s.derivedDir()) // usually there is none
	if len(dirs) == 0 {
		return
	}
	inUse := make(map[string]bool, len(s.entries))
	for name, e := range s.entries {
		inUse[derivedName(name)] = !e.Stray()
	}
	for _, dir := range dirs {
		if !inUse[dir.Name()] {
			s.deleteDerived(dir.Name())
		}
	}
}

func (s *Scanner) deleteDerived(name string) {
	if err := os.RemoveAll(filepath.Join(s.derivedDir(), name)); err != nil && !s.config.readOnly {
		s.Log.Warn("can't delete derived files", "error", err)
	}
}
