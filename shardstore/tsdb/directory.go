package tsdb

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/shardstore"
)

// directory is the files of a block, on a disk or in a bucket. Names are relative to it, with slashes.
type directory interface {
	// base returns the directory's own name.
	base() string
	// size returns the size of a regular file. If there is none, the error wraps [fs.ErrNotExist].
	size(name string) (int64, error)
	read(ctx context.Context, name string) ([]byte, error)
	// segments returns the names of the chunk files, in order.
	segments() ([]string, error)
}

func segmentName(number int) string { return fmt.Sprintf("%s/%06d", chunksName, number+1) }

func isSegment(base string) bool {
	_, err := strconv.ParseUint(base, 10, 64)
	return err == nil
}

func missing(name string) error { return incomplete("%s: %w", name, fs.ErrNotExist) }

func cutShort(name string, size int64) error {
	return incomplete("%s is cut short, at %d bytes", name, size)
}

// readSmall returns the content of a file that has at most limit bytes.
func readSmall(ctx context.Context, dir directory, name string, limit int64) ([]byte, error) {
	size, err := dir.size(name) // also rejects a named pipe, which would block on opening
	if err != nil {
		return nil, err
	} else if size > limit {
		return nil, damaged("%s is too large, at %d bytes", name, size)
	}
	return dir.read(ctx, name)
}

// localDir is the path of a block on a disk.
type localDir string

func (d localDir) base() string { return filepath.Base(string(d)) }

func (d localDir) path(name string) string { return filepath.Join(string(d), filepath.FromSlash(name)) }

func (d localDir) size(name string) (int64, error) {
	info, err := os.Stat(d.path(name))
	switch {
	case absent(err):
		return 0, missing(name)
	case err != nil:
		return 0, err
	case !info.Mode().IsRegular():
		return 0, damaged("%s is not a regular file", name)
	}
	return info.Size(), nil
}

func (d localDir) read(_ context.Context, name string) ([]byte, error) {
	data, err := os.ReadFile(d.path(name))
	if absent(err) {
		return nil, missing(name)
	}
	return data, err
}

func (d localDir) segments() (names []string, _ error) {
	entries, err := os.ReadDir(d.path(chunksName))
	if absent(err) {
		return nil, missing(chunksName)
	}
	for _, e := range entries {
		if isSegment(e.Name()) {
			names = append(names, chunksName+"/"+e.Name())
		}
	}
	return names, err
}

// listedDir is a block in a bucket, as one listing shows it.
type listedDir struct{ *shardstore.Source }

func (d listedDir) base() string { return path.Base(d.Name) }

func (d listedDir) find(name string) (shardstore.FileInfo, error) {
	i, found := slices.BinarySearchFunc(d.Listed, path.Join(d.Name, name), func(f shardstore.FileInfo, name string) int { return strings.Compare(f.Name, name) })
	if !found {
		return shardstore.FileInfo{}, missing(name)
	}
	return d.Listed[i], nil
}

func (d listedDir) size(name string) (int64, error) {
	f, err := d.find(name)
	return f.Size, err
}

func (d listedDir) open(ctx context.Context, name string) (*object, error) {
	listed, err := d.find(name)
	if err != nil {
		return nil, err
	}
	f, err := d.Files.Open(ctx, listed)
	return &object{f, name, listed.Size}, err
}

func (d listedDir) read(ctx context.Context, name string) ([]byte, error) {
	o, err := d.open(ctx, name)
	if err != nil {
		return nil, err
	}
	defer o.Close()
	data := make([]byte, o.size)
	return data, o.ReadAt(ctx, data, 0)
}

func (d listedDir) segments() (names []string, _ error) {
	for _, f := range d.Listed {
		if base, ok := strings.CutPrefix(f.Name, path.Join(d.Name, chunksName)+"/"); ok && isSegment(base) {
			names = append(names, chunksName+"/"+base)
		}
	}
	return names, nil
}
