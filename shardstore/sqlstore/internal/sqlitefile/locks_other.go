//go:build !unix

package sqlitefile

import "io/fs"

func keepLog(string) (release func(), err error) { return func() {}, nil }
func isInUse(string) bool                        { return false }
func HasHardLinks(fs.FileInfo) bool              { return false }
