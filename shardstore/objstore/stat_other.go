//go:build !unix

package objstore

import "io/fs"

func inode(fs.FileInfo) uint64 { return 0 }

func allocated(info fs.FileInfo) int64 { return info.Size() }
