//go:build unix

package local

import (
	"os"
	"strconv"
	"syscall"
)

// Identity tells the directory from its copies. It is the inode's number, which outlasts a rename and
// a mount at another path.
func (d *Dir) Identity() (string, error) {
	info, err := os.Stat(d.Path)
	if err != nil {
		return "", err
	}
	return strconv.FormatUint(info.Sys().(*syscall.Stat_t).Ino, 10), nil
}
