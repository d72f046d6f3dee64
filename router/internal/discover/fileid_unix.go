//go:build unix

package discover

import (
	"fmt"
	"io/fs"
	"syscall"
)

// fileID is the same for all links to a file, hard or symbolic.
func fileID(_ string, info fs.FileInfo) string {
	stat := info.Sys().(*syscall.Stat_t)
	return fmt.Sprint(stat.Dev, stat.Ino)
}
