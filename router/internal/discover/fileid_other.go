//go:build !unix

package discover

import "io/fs"

// fileID is the same for all symbolic links to a file.
func fileID(realPath string, _ fs.FileInfo) string { return realPath }
