package write

import (
	"context"
	"errors"
	"io/fs"
	"path/filepath"
	"strings"

	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/local"
	"github.com/timesplice/timesplice/shardstore/native/active"
)

// BackupsDir is in the data directory, so that shards can be hard-linked into it.
const BackupsDir = ".backups"

// maxBackupStem is how much of a dataset's name fits in a directory's name, beside the time.
const maxBackupStem = 255 - len("-20060102T150405Z-abcd.tmp")

// Backup copies the dataset as it is at one moment, and returns the copy's path.
func (w *Writer) Backup(ctx context.Context) (dir string, err error) {
	d := w.dataset
	name := strings.ToValidUTF8(d.Name[:min(len(d.Name), maxBackupStem)], "")
	dir = filepath.Join(d.Root.Path, BackupsDir, name+"-"+d.Now().UTC().Format("20060102T150405Z")+"-"+datadir.RandomID()[:4])
	temp := dir + ".tmp"
	defer d.Disk.RemoveAll(temp) //nolint:errcheck // its name says that it is no backup
	if err := d.Disk.Mkdir(filepath.Dir(dir)); err != nil && !errors.Is(err, fs.ErrExist) {
		return "", err
	}
	if err := d.Disk.Mkdir(temp); err != nil {
		return "", err
	}
	if err = w.copyTo(ctx, temp); err == nil { // only a complete and durable copy gets its final name
		err = d.Disk.SyncDir(temp)
	}
	if err == nil {
		err = d.Disk.Rename(temp, dir)
	}
	if err != nil {
		return "", err
	}
	return dir, d.Disk.SyncDir(filepath.Dir(dir))
}

func (w *Writer) copyTo(ctx context.Context, dir string) error {
	if !w.HasOrigin() {
		w.parts.Scanner.Refresh() // the copy lists the ranges of live stores
		var v *layout.View
		if err := w.parts.Scanner.PauseScans(func() (err error) { // a file that a scan is reading would fail the copy
			v, err = w.parts.Views.Pin()
			return err
		}); err != nil {
			return err
		}
		defer v.Release()
		return w.parts.Scanner.CopyEntries(ctx, v, dir)
	}
	// The active store is copied by a rewrite that writes no sealed shard and commits nothing.
	var v *layout.View
	_, err := w.Rewrite(ctx, func(r *Rewrite) error {
		r.forgoCommit()
		start := r.from.activeStart()
		v = r.from.View
		v.Retain()
		return w.parts.Dir.Build(filepath.Join(dir, local.DirName), r.from.Local.File().WithoutStubs(), start, func(store *active.Store) error {
			return r.fill(nil, start, func() (*active.Store, error) { return store, nil })
		})
	})
	if v != nil {
		defer v.Release()
	}
	if err != nil {
		return err
	}
	return w.parts.Scanner.CopyEntries(ctx, v, dir) // no rewrite waits while archived shards are downloaded
}
