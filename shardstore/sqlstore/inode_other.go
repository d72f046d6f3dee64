//go:build !linux && !darwin && !freebsd && !netbsd

package sqlstore

import "io/fs"

func inodeOf(fs.FileInfo) string { return "" }
