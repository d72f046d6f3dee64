package active

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strconv"

	"github.com/timesplice/timesplice/shardstore"
)

// The mark file holds a lower bound on the number of commits. Badger takes a log
// that is damaged, cut short or missing for one that ends there, and only this
// tells that acknowledged writes are gone. As a lower bound, it needs no sync.
const markFile = "COMMITS"

func markText(commits int64) []byte { return fmt.Appendf(nil, "%020d\n", commits) }

func checkMark(dir string, commits int64) error {
	text, err := os.ReadFile(filepath.Join(dir, markFile))
	if err != nil {
		return err
	}
	marked, err := strconv.ParseInt(string(bytes.TrimSpace(text)), 10, 64)
	if err != nil {
		return fmt.Errorf("%w: %s holds no number", shardstore.ErrDamaged, markFile)
	}
	if commits < marked {
		return fmt.Errorf("%w: it holds %d of %d commits, so its log is damaged or not wholly copied; to accept the loss, write 0 into its file %s",
			shardstore.ErrDamaged, commits, marked, markFile)
	}
	return nil
}
