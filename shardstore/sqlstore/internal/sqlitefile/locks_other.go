//go:build !unix

package sqlitefile

import "io/fs"

func keepLog(string) (release func(), err error) { return func() {}, nil }
func isInUse(string) bool                        { return false }

// HasHardLinks reports whether the file is known to have more than one name.
func HasHardLinks(fs.FileInfo) bool { return false }
