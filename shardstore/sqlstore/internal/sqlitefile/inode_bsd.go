//go:build darwin || freebsd || netbsd

package sqlitefile

import (
	"fmt"
	"io/fs"
	"syscall"
)

// inodeOf returns a file's inode number and ctime, which no program can set back.
func inodeOf(info fs.FileInfo) string {
	stat := info.Sys().(*syscall.Stat_t)
	return fmt.Sprint(stat.Ino, stat.Ctimespec.Nano())
}
