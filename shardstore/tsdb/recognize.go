package tsdb

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/oklog/ulid/v2"
	"github.com/prometheus/prometheus/tsdb/chunks"
	"github.com/prometheus/prometheus/tsdb/index"
)

// looksLikeBlock reports whether path is meant as a block, even a damaged or incomplete one. Other
// directories may use a block's file names too. So without a block's magic bytes or metadata, the
// directory must hold nothing that a block wouldn't.
func looksLikeBlock(path string) bool {
	_, err := ulid.ParseStrict(filepath.Base(path))
	named := err == nil
	if !named && !slices.ContainsFunc([]string{metaName, indexName, chunksName}, func(name string) bool {
		_, err := os.Lstat(path + string(filepath.Separator) + name)
		return !absent(err)
	}) {
		return false
	}
	meta := head(filepath.Join(path, metaName), 4096)
	if bytes.Contains(meta, []byte(`"ulid"`)) && bytes.Contains(meta, []byte(`"minTime"`)) ||
		hasMagic(filepath.Join(path, indexName), index.MagicIndex) ||
		hasMagic(filepath.Join(path, chunksName, "000001"), chunks.MagicChunks) {
		return true
	}
	files, err := os.ReadDir(path)
	if err != nil {
		return !absent(err)
	}
	if !named && len(files) == 1 && (json.Valid(meta) || len(meta) == 4096) { // another program's meta.json
		return false
	}
	return !slices.ContainsFunc(files, func(f fs.DirEntry) bool { return isForeign(path, f) })
}

// isForeign reports whether f is an entry that neither a block nor a partial copy of a block would have.
func isForeign(dir string, f fs.DirEntry) bool {
	switch name := f.Name(); name {
	case metaName, indexName, tombstonesName:
		inside, _ := os.ReadDir(filepath.Join(dir, name)) // usually it is a file
		return len(inside) > 0
	case chunksName:
		segments, _ := os.ReadDir(filepath.Join(dir, name)) // Open reports the error
		return slices.ContainsFunc(segments, func(f fs.DirEntry) bool {
			return f.IsDir() || !isTemporary(f.Name()) && strings.Trim(f.Name(), "0123456789") != ""
		})
	default:
		return !isTemporary(name) && !strings.HasSuffix(name, "-mark.json") // Thanos's markers
	}
}

func isTemporary(name string) bool { return name[0] == '.' || strings.HasSuffix(name, ".tmp") }

func hasMagic(path string, magic uint32) bool {
	return bytes.Equal(head(path, 4), binary.BigEndian.AppendUint32(nil, magic))
}

// head returns up to n bytes of a regular file, or none if it can't be read.
func head(path string, n int64) []byte {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return nil
	}
	f, err := os.Open(path)
	if err != nil {
		return nil
	}
	defer f.Close()
	data, _ := io.ReadAll(io.LimitReader(f, n))
	return data
}
