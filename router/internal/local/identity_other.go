//go:build !unix

package local

import "os"

// Identity tells the directory from its copies.
func (d *Dir) Identity() (string, error) {
	host, err := os.Hostname()
	return host + ":" + d.Path, err
}
