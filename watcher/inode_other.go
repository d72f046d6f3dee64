//go:build !unix

package watcher

import "io/fs"

// inode is equal for files that [os.SameFile] calls the same.
func inode(fs.FileInfo) uint64 { return 0 }
