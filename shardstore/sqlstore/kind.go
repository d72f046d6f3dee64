package sqlstore

import (
	"context"
	"os"
	"path/filepath"
	"time"

	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/detect"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/postgres"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sqlite"
)

// Kind opens SQLite files and descriptors of kind sqlite and postgres. It implements
// [shardstore.Kind], [shardstore.Chooser], [shardstore.Referrer], [shardstore.Configured]
// and [shardstore.SideFiler].
type Kind struct {
	now      func() time.Time
	settings descriptor.SQL
	files    *sqlite.Files
}

// NewKind returns a Kind that uses the given clock, or [time.Now] if now is nil.
func NewKind(now func() time.Time) *Kind {
	if now == nil {
		now = time.Now
	}
	return &Kind{now: now, files: sqlite.NewFiles(now)}
}

// Open returns a shard that is a [shardstore.Reader] and a [shardstore.Live]. It scans the time
// columns of an SQLite file unless it already knows them. It doesn't contact a server.
func (k *Kind) Open(ctx context.Context, path string) (shardstore.Shard, error) {
	return k.OpenWith(ctx, path, nil)
}

// OpenWith is [Kind.Open] with a memory for the store's choice. The memory may be nil.
func (k *Kind) OpenWith(ctx context.Context, path string, memory shardstore.Memory) (shardstore.Shard, error) {
	if sqliteKind.HasExtension(path) {
		if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
			return nil, shardstore.ErrOtherKind
		}
		if err := checkSettings(k.settings); err != nil {
			return nil, err
		}
		return k.files.Open(ctx, filepath.Base(path), path, detect.Config{Settings: k.settings, Memory: memory})
	}
	d, err := descriptor.Load(path, postgresKind, sqliteKind)
	if err != nil {
		return nil, err
	}
	config := detect.Config{Settings: d.SQL.Or(k.settings), Memory: memory}
	if err := checkSettings(config.Settings); err != nil {
		return nil, err
	}
	switch d.Kind {
	case postgresKind.Name:
		return postgres.Open(d, config, k.now)
	case sqliteKind.Name:
		if !filepath.IsAbs(d.Path) {
			d.Path = filepath.Join(filepath.Dir(path), d.Path)
		}
		if info, err := os.Stat(d.Path); err == nil && !info.Mode().IsRegular() {
			return nil, sql.Unusable("%s is not a regular file", d.Path)
		}
		return k.files.Open(ctx, d.Name, d.Path, config)
	}
	return nil, shardstore.ErrOtherKind
}

// checkSettings refuses sql.duration without sql.end. Databases don't support durations, so the records
// would silently lose their length.
func checkSettings(s descriptor.SQL) error {
	if s.Duration != "" && s.End == "" {
		return sql.Unusable("sql.duration applies only to files: give this database a descriptor with sql.end, which may be none")
	}
	return nil
}

// Target returns the file that a descriptor of kind sqlite names.
func (k *Kind) Target(path string) (string, error) { return sqliteKind.Target(path) }

var (
	postgresKind = descriptor.Kind{Name: "postgres", Schemes: []string{"postgres", "postgresql"}, Port: "5432"}
	sqliteKind   = descriptor.Kind{Name: "sqlite", Extensions: []string{".db", ".sqlite", ".sqlite3"}}
)

// DescriptorKinds returns the kinds postgres and sqlite.
func (k *Kind) DescriptorKinds() []descriptor.Kind {
	return []descriptor.Kind{postgresKind, sqliteKind}
}

// Section returns the key of the kind's settings in dataset.yaml.
func (k *Kind) Section() string { return "sql" }

// With returns the kind for a dataset that has settings. Both kinds share the limit on open
// files.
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
