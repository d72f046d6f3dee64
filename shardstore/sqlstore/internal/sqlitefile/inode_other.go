//go:build !linux && !darwin && !freebsd && !netbsd

package sqlitefile

import "io/fs"

func inodeOf(fs.FileInfo) string { return "" }
