package sqlstore

import (
	"context"
	"path/filepath"
	"strings"
	"time"

	"github.com/timesplice/timesplice/internal/descriptor"
	"github.com/timesplice/timesplice/shardstore"
)

// Kind opens SQLite files and descriptors of kind postgres. It implements
// [shardstore.Kind], [shardstore.Configured] and [shardstore.SideFiler].
type Kind struct {
	now      func() time.Time
	settings descriptor.SQL
	files    *files
}

// NewKind returns a Kind that goes by that clock, or by [time.Now] if it is nil.
func NewKind(now func() time.Time) *Kind {
	if now == nil {
		now = time.Now
	}
	return &Kind{now: now, files: newFiles()}
}

// Open returns a [shardstore.Reader] and [shardstore.Live]. It reads the times of a
// file that it doesn't have open yet, and asks a server nothing.
func (k *Kind) Open(ctx context.Context, path string) (shardstore.Shard, error) {
	switch strings.ToLower(filepath.Ext(path)) {
	case ".db", ".sqlite", ".sqlite3":
		return k.openFile(ctx, path)
	}
	d, err := descriptor.Load(path)
	if err != nil {
		return nil, err
	}
	if d.Kind != descriptor.Postgres {
		return nil, shardstore.ErrOtherKind
	}
	return k.openServer(d)
}

// Section returns the key of the kind's settings in dataset.yaml.
func (k *Kind) Section() string { return "sql" }

// With returns the kind for a dataset with settings. The two share their limits.
func (k *Kind) With(decode func(into any) error) (shardstore.Kind, error) {
	configured := &Kind{now: k.now, files: k.files}
	if err := decode(&configured.settings); err != nil {
		return nil, err
	}
	return configured, configured.settings.Check()
}

// SideFiles returns the suffixes of the files that SQLite keeps beside a database.
func (k *Kind) SideFiles() (content, other []string) {
	return []string{"-wal"}, []string{"-shm", "-journal"}
}
