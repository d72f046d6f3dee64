//go:build !unix

package tables

import "os"

// view reads the table, as a mapped file could not be removed on Windows.
func view(f *os.File, size int) (data []byte, release func(), err error) {
	return readAll(f, size)
}
