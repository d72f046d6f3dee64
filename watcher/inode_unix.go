//go:build unix

package watcher

import (
	"io/fs"
	"syscall"
)

// inode is equal for files that [os.SameFile] calls the same.
func inode(info fs.FileInfo) uint64 { return info.Sys().(*syscall.Stat_t).Ino }
