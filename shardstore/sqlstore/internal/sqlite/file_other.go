//go:build !unix

package sqlite

import "io/fs"

const withoutIndex accessMode = "vfs=win32-none"

func keepLog(string) (release func(), err error) { return func() {}, nil }
func isInUse(string) bool                        { return false }
func inodeOf(fs.FileInfo) string                 { return "" }
func hasHardLinks(fs.FileInfo) bool              { return false }
