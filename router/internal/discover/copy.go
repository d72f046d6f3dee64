package discover

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/internal/base/durable"
	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/settings"
	"github.com/timesplice/timesplice/shardstore/native"
)

// CopyEntries copies the view's shards and the settings into dir, with a list of known shards.
// It fails if the copy would lack an entry that could change an answer. Archived shards are downloaded.
func (s *Scanner) CopyEntries(ctx context.Context, v *layout.View, dir string) error {
	choices, _ := s.choices.snapshot() // what was learnt about a file doesn't hold for its copy
	known := knownShards{Shards: map[string]knownShard{}, Choices: choices, Folders: true}
	names, needed := []string{settings.FileName}, map[string]bool{}
	originals := layout.OriginalsOf(v.Entries)
	for _, e := range v.Entries {
		switch {
		case e.Stray():
		case e.FileID != "" && originals[e.FileID] != e: // its copy would be another file, and count again
		case e.Err != nil:
			if e.WasServed || e.Arriving || slices.ContainsFunc(v.Pieces, func(p *layout.Piece) bool { return p.Entry == e }) {
				return e.Blame(e.ErrWithFix())
			}
		case e.Archived != nil:
			if !slices.ContainsFunc(v.Pieces, func(p *layout.Piece) bool { return p.Entry == e }) {
				continue // it is superseded, or the dataset has the shard on disk too
			}
			known.Shards[e.Archived.Name()] = describe(e)
			if err := download(ctx, s.Disk, e.Shard.(*native.Shard), filepath.Join(dir, e.Archived.Name())); err != nil {
				return e.Blame(err)
			}
		default:
			known.Shards[e.Name] = describe(e)
			for _, file := range []string{s.inside(e.Path), e.Companion} { // what lies elsewhere stays there
				if file == "" {
					continue
				}
				names, needed[file] = append(names, file), true
				for _, suffix := range s.config.sideContent {
					names = append(names, file+suffix)
				}
			}
		}
	}
	for _, file := range *s.folderFiles.Load() {
		names, needed[file] = append(names, file), true
	}
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		if err := copyInto(s.Disk, s.Path, dir, name); err != nil && (needed[name] || !errors.Is(err, fs.ErrNotExist)) {
			return err
		}
	}
	passed, err := s.readPassed()
	if err == nil && len(passed) > 0 {
		err = s.Disk.Replace(filepath.Join(dir, PassedFileName), passed.text())
	}
	if err != nil {
		return err
	}
	return known.write(s.Disk, []string{filepath.Join(dir, KnownFileName)})
}

// download copies a sealed shard to a new directory.
func download(ctx context.Context, disk durable.Disk, shard *native.Shard, dir string) error {
	if err := disk.Mkdir(dir); err != nil {
		return err
	}
	return shard.EachFile(ctx, func(name string, _ int64, content io.Reader) error {
		return disk.ReplaceFrom(filepath.Join(dir, name), content)
	})
}

// copyInto copies a relative path from one directory to another.
func copyInto(disk durable.Disk, from, to, path string) error {
	first, rest, nested := strings.Cut(path, string(filepath.Separator))
	from, to = filepath.Join(from, first), filepath.Join(to, first)
	if !nested {
		return copyTree(disk, from, to, false)
	}
	if err := disk.Mkdir(to); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	if err := copyInto(disk, from, to, rest); err != nil {
		return err
	}
	return disk.SyncDir(to)
}

// copyTree copies a file or a directory, following symbolic links. The files within a
// shard's directory never change, so they become hard links where that is possible.
func copyTree(disk durable.Disk, from, to string, link bool) error {
	from, err := filepath.EvalSymlinks(from)
	if err != nil {
		return err
	}
	if !datadir.IsDir(from) {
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
		err = copyTree(disk, filepath.Join(from, files[i].Name()), filepath.Join(to, files[i].Name()), true)
	}
	if err != nil {
		return err
	}
	return disk.SyncDir(to)
}
