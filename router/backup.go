package router

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/durable"
	"github.com/timesplice/timesplice/shardstore/native/active"
)

// backupsDir is in the data directory, so that shards can be linked into it.
const backupsDir = ".backups"

// maxBackupStem is how much of a dataset's name fits in a directory's, beside the time.
const maxBackupStem = 255 - len("-20060102T150405Z-abcd.tmp")

// Backup makes a directory that holds the dataset as it is at one moment, while
// reads and writes go on, and returns its path. Sealed shards are hard links, so
// it takes little time and room, and protects only once it is copied elsewhere.
// Put in a data directory, it is the dataset again, with the same origin.
func (d *Dataset) Backup(ctx context.Context) (dir string, err error) {
	disk := d.router.disk
	name := strings.ToValidUTF8(d.name[:min(len(d.name), maxBackupStem)], "")
	dir = filepath.Join(d.router.dir, backupsDir, name+"-"+d.router.opts.Now().UTC().Format("20060102T150405Z")+"-"+randomID()[:4])
	temp := dir + ".tmp"
	defer disk.RemoveAll(temp) //nolint:errcheck // its name says that it is no backup
	if err := disk.Mkdir(filepath.Dir(dir)); err != nil && !errors.Is(err, fs.ErrExist) {
		return "", err
	}
	if err := disk.Mkdir(temp); err != nil {
		return "", err
	}
	if isDir(d.inHome("")) {
		err = d.backUpWithHome(ctx, temp)
	} else {
		_, err = inspect(d, span.All(), func(v *view) (struct{}, error) { return struct{}{}, d.backUpEntries(v, temp) })
	}
	if err == nil { // only what is whole and durable gets the name of a backup
		err = disk.SyncDir(temp)
	}
	if err == nil {
		err = disk.Rename(temp, dir)
	}
	if err != nil {
		return "", err
	}
	return dir, disk.SyncDir(filepath.Dir(dir))
}

// backUpWithHome is a rewrite that writes no shard, and commits nothing.
func (d *Dataset) backUpWithHome(ctx context.Context, dir string) error {
	w, err := d.beginRewrite(ctx)
	if err != nil {
		return err
	}
	defer w.end()
	w.forgoCommit()
	disk, s, start := d.router.disk, w.from.home.state(), w.from.activeStart()
	s.Store = newStoreName()
	if err := disk.Mkdir(filepath.Join(dir, homeDir)); err != nil {
		return err
	}
	store, err := d.router.stores.Create(disk, filepath.Join(dir, homeDir, s.Store), start)
	if err != nil {
		return err
	}
	return errors.Join(w.fill(nil, start, func() (*active.Store, error) { return store, nil }), store.Close(),
		writeState(disk, filepath.Join(dir, homeDir, stateName), s), d.backUpEntries(w.from, dir))
}

func (d *Dataset) backUpEntries(v *view, dir string) error {
	choices, _ := d.choices.kept() // what was learnt of a file doesn't hold for its copy
	l := ledger{Format: format, Shards: map[string]served{}, Choices: choices}
	names, needed := []string{settingsName}, map[string]bool{}
	for _, e := range v.entries {
		switch {
		case !e.known():
		case e.err != nil:
			// One that could change no answer, such as a downsampled block beside its sources, is left out.
			if e.wasServed || e.arriving || slices.ContainsFunc(v.pieces, func(p *piece) bool { return p.entry == e }) {
				return e.blame(e.withCures())
			}
		default:
			l.Shards[e.name], names, needed[e.name] = servedAs(e), append(names, e.name), true
			file := e.name
			if inside := e.target.inside; inside != "" {
				file, names, needed[inside] = inside, append(names, inside), true
			}
			for _, suffix := range d.router.sideContent {
				names = append(names, file+suffix)
			}
		}
	}
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		err := copyInto(d.router.disk, d.dir, dir, name)
		if err != nil && (needed[name] || !errors.Is(err, fs.ErrNotExist)) {
			return err
		}
	}
	return l.save(d.router.disk, []string{filepath.Join(dir, ledgerName)})
}

// copyInto copies what lies at a relative path in one directory to that path in another.
func copyInto(disk durable.Disk, from, to, path string) error {
	first, rest, nested := strings.Cut(path, string(filepath.Separator))
	from, to = filepath.Join(from, first), filepath.Join(to, first)
	if !nested {
		return linkTree(disk, from, to, false)
	}
	if err := disk.Mkdir(to); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	if err := copyInto(disk, from, to, rest); err != nil {
		return err
	}
	return disk.SyncDir(to)
}

// linkTree copies a file or a directory, following symlinks. The files within a
// directory never change, and are linked where they can be.
func linkTree(disk durable.Disk, from, to string, link bool) error {
	from, err := filepath.EvalSymlinks(from)
	if err != nil {
		return err
	}
	if !isDir(from) {
		if link && disk.Allow("link", to) == nil && os.Link(from, to) == nil {
			return nil
		}
		return disk.Copy(from, to)
	}
	files, err := os.ReadDir(from)
	if err == nil {
		err = disk.Mkdir(to)
	}
	for i := 0; i < len(files) && err == nil; i++ {
		err = linkTree(disk, filepath.Join(from, files[i].Name()), filepath.Join(to, files[i].Name()), true)
	}
	if err != nil {
		return err
	}
	return disk.SyncDir(to)
}
