package objstore

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/timesplice/timesplice/internal/base/durable"
	"github.com/timesplice/timesplice/shardstore"
)

// Dir is the [Store] of a local directory.
type Dir string

func (d Dir) String() string { return string(d) }

// Remote returns false.
func (Dir) Remote() bool { return false }

func (d Dir) path(name string) string { return filepath.Join(string(d), filepath.FromSlash(name)) }

// Describe returns a local file as [Dir.List] would.
func Describe(name string, info fs.FileInfo) shardstore.FileInfo {
	return shardstore.FileInfo{Name: name, Size: info.Size(), Modified: info.ModTime(), Version: versionOf(info)}
}

func versionOf(info fs.FileInfo) string {
	return strconv.FormatInt(info.Size(), 36) + "-" + strconv.FormatInt(info.ModTime().UnixNano(), 36) + "-" + strconv.FormatUint(inode(info), 36)
}

// SourceOf returns the source for a local file, for [shardstore.Kind.Open] to pass to [shardstore.FileKind].
func SourceOf(file string) (shardstore.Source, error) {
	info, err := os.Stat(file)
	if errors.Is(err, fs.ErrNotExist) || err == nil && !info.Mode().IsRegular() {
		err = shardstore.ErrOtherKind
	}
	if err != nil {
		return shardstore.Source{}, err
	}
	name := filepath.Base(file)
	return shardstore.Source{Files: Dir(filepath.Dir(file)), Name: name, Listed: []shardstore.FileInfo{Describe(name, info)}}, nil
}

// List implements [shardstore.Files]. It follows links to files.
func (d Dir) List(ctx context.Context, dir string) (files []shardstore.FileInfo, _ error) {
	entries, err := os.ReadDir(d.path(dir))
	if dir != "" && errors.Is(err, fs.ErrNotExist) { // a missing directory is empty, as in a bucket
		return nil, nil
	}
	for i := 0; i < len(entries) && err == nil; i++ {
		name := path.Join(dir, entries[i].Name())
		if entries[i].IsDir() {
			var below []shardstore.FileInfo
			below, err = d.List(ctx, name)
			files = append(files, below...)
		} else if info, statErr := os.Stat(d.path(name)); statErr == nil && info.Mode().IsRegular() {
			files = append(files, Describe(name, info))
		} else if !errors.Is(statErr, fs.ErrNotExist) {
			err = statErr
		}
	}
	slices.SortFunc(files, func(a, b shardstore.FileInfo) int { return strings.Compare(a.Name, b.Name) })
	return files, errors.Join(err, ctx.Err())
}

// Open implements [shardstore.Files]. The file holds a descriptor until it is closed.
func (d Dir) Open(_ context.Context, info shardstore.FileInfo) (shardstore.File, error) {
	// O_NONBLOCK keeps a named pipe from blocking for ever, and saves package os four system calls.
	f, err := os.OpenFile(d.path(info.Name), os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s: %w", info.Name, shardstore.ErrChanged)
	} else if err != nil {
		return nil, err
	}
	return &localFile{f, info}, nil
}

type localFile struct {
	*os.File
	listed shardstore.FileInfo
}

// ReadAt checks the version after it has read, since a writer changes a file's time before its bytes.
func (f *localFile) ReadAt(ctx context.Context, p []byte, offset int64) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	_, err := f.File.ReadAt(p, offset)
	if f.listed.Version == "" {
		return err
	}
	now, statErr := f.Stat()
	if statErr == nil && versionOf(now) != f.listed.Version {
		return fmt.Errorf("%s: %w", f.listed.Name, shardstore.ErrChanged)
	}
	return errors.Join(err, statErr)
}

// Put implements [Store]. The directory itself must exist, or have a parent that does.
func (d Dir) Put(_ context.Context, name string, content io.ReaderAt, size int64) error {
	var disk durable.Disk
	for dir, parts := string(d), strings.Split(name, "/"); len(parts) > 0; dir, parts = filepath.Join(dir, parts[0]), parts[1:] {
		err := disk.Mkdir(dir)
		if err == nil {
			err = disk.SyncDir(filepath.Dir(dir))
		}
		if err != nil && !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
	return disk.ReplaceFrom(d.path(name), io.NewSectionReader(content, 0, size))
}

// Delete implements [Store]. It also removes the directories that it leaves empty.
func (d Dir) Delete(_ context.Context, name string) error {
	if err := os.Remove(d.path(name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for name = path.Dir(name); name != "." && os.Remove(d.path(name)) == nil; {
		name = path.Dir(name)
	}
	return nil
}
