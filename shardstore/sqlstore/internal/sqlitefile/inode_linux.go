package sqlitefile

import (
	"fmt"
	"io/fs"
	"syscall"
)

// inodeOf returns a file's number and its time of change, which no program can set back.
func inodeOf(info fs.FileInfo) string {
	stat := info.Sys().(*syscall.Stat_t)
	return fmt.Sprint(stat.Ino, stat.Ctim.Nano())
}
