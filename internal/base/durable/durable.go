// Package durable changes files so that a crash leaves the old state or the new.
package durable

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
)

// Disk changes files. A non-nil Disk is a hook that runs before each operation, and can fail it by
// returning an error. That keeps a directory read-only, and lets tests fail or stop at each step in
// turn.
type Disk func(op, path string) error

// Allow runs the hook, for an operation that the caller performs itself.
func (d Disk) Allow(op, path string) error {
	if d == nil {
		return nil
	}
	if err := d(op, path); err != nil {
		return &fs.PathError{Op: op, Path: path, Err: err}
	}
	return nil
}

func (d Disk) do(op, path string, run func() error) error {
	if err := d.Allow(op, path); err != nil {
		return err
	}
	return run()
}

// Create writes a file and syncs its content. It doesn't sync the directory.
func (d Disk) Create(path string, data []byte) error {
	return d.create(path, bytes.NewReader(data), 0o666)
}

// Copy is [Disk.Create] with the content and the permissions of another file.
func (d Disk) Copy(from, to string) error {
	f, err := os.Open(from)
	if err != nil {
		return err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return err
	}
	return d.create(to, f, info.Mode().Perm())
}

func (d Disk) create(path string, content io.Reader, perm fs.FileMode) error {
	if err := d.Allow("create", path); err != nil {
		return err
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, perm)
	if err != nil {
		return err
	}
	err = d.do("write", path, func() error {
		_, err := io.Copy(f, content)
		return err
	})
	if err == nil {
		err = d.do("sync", path, f.Sync)
	}
	return errors.Join(err, f.Close())
}

// Replace atomically replaces the file at path, and returns once the change is on disk. Only one
// writer may use a path at a time.
func (d Disk) Replace(path string, data []byte) error {
	return d.ReplaceFrom(path, bytes.NewReader(data))
}

// ReplaceFrom is [Disk.Replace] with content that is read.
func (d Disk) ReplaceFrom(path string, content io.Reader) error {
	temp := path + ".tmp"
	err := d.create(temp, content, 0o666)
	if err == nil {
		err = d.Rename(temp, path)
	}
	if err != nil {
		_ = d.RemoveAll(temp) // the next write replaces it anyway
		return err
	}
	return d.SyncDir(filepath.Dir(path))
}

// Rename is [os.Rename].
func (d Disk) Rename(from, to string) error {
	return d.do("rename", to, func() error { return os.Rename(from, to) })
}

// Mkdir makes a directory whose parent exists.
func (d Disk) Mkdir(dir string) error {
	return d.do("mkdir", dir, func() error { return os.Mkdir(dir, 0o777) })
}

// RemoveAll is [os.RemoveAll].
func (d Disk) RemoveAll(path string) error {
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return d.do("remove", path, func() error { return os.RemoveAll(path) })
}

// SyncDir makes the creations, renames and removals within dir durable.
func (d Disk) SyncDir(dir string) error {
	if runtime.GOOS == "windows" { // Windows can't sync a directory
		return nil
	}
	return d.do("sync", dir, func() error {
		f, err := os.Open(dir)
		if err != nil {
			return err
		}
		return errors.Join(f.Sync(), f.Close())
	})
}

// WriteFile is [Disk.Replace] without a hook.
func WriteFile(path string, data []byte) error { return Disk(nil).Replace(path, data) }

// SyncDir is [Disk.SyncDir] without a hook.
func SyncDir(dir string) error { return Disk(nil).SyncDir(dir) }

// ReadOnly reports whether err means a read-only file system or a lack of permission.
func ReadOnly(err error) bool {
	return errors.Is(err, syscall.EROFS) || errors.Is(err, os.ErrPermission)
}
