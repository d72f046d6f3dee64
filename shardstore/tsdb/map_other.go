//go:build !unix

package tsdb

import "github.com/prometheus/prometheus/tsdb/fileutil"

func mapFile(path string, size int) (data []byte, unmap func(), err error) {
	f, err := fileutil.OpenMmapFileWithSize(path, size)
	if err != nil {
		return nil, nil, err
	}
	return f.Bytes(), func() { _ = f.Close() }, nil // read-only, so nothing can be lost
}
