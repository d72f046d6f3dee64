//go:build !unix

package sqlstore

import "io/fs"

func keepLog(string) (release func(), err error) { return func() {}, nil }
func isInUse(string) bool                        { return false }
func hasOtherNames(fs.FileInfo) bool             { return false }
