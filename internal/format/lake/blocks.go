package lake

import (
	"path"
	"slices"
	"strings"

	"github.com/oklog/ulid/v2"

	"github.com/timesplice/timesplice/shardstore"
)

func isULID(name string) bool {
	_, err := ulid.ParseStrict(name)
	return err == nil
}

// IsMark reports whether a name is that of a file by which Thanos marks a block, as for deletion.
func IsMark(name string) bool { return strings.HasSuffix(name, "-mark.json") }

// IsBlock reports whether the files below dir are a TSDB block, including one that is partly uploaded or
// partly deleted.
func IsBlock(dir string, files []shardstore.FileInfo) bool {
	var hasMeta, hasIndex, hasOthers bool
	for _, f := range files {
		name := strings.TrimPrefix(f.Name, dir+"/")
		number, isChunks := strings.CutPrefix(name, "chunks/")
		hasMeta, hasIndex = hasMeta || name == "meta.json", hasIndex || name == "index"
		hasOthers = hasOthers || name == f.Name || !IsMark(name) && !slices.Contains([]string{"meta.json", "index", "tombstones"}, name) &&
			(!isChunks || strings.Trim(number, "0123456789") != "")
	}
	return hasMeta && hasIndex || !hasOthers && isULID(path.Base(dir))
}

// InBlock reports whether a path begins with the name of a TSDB block, which may still have a temporary suffix.
func InBlock(name string) bool {
	first, _, _ := strings.Cut(name, "/")
	first, _, _ = strings.Cut(first, ".")
	return isULID(first)
}

// BesideBlocks reports whether a file is metadata that Thanos, Cortex or Mimir keeps beside its blocks. Such
// files are JSON, and could be mistaken for records.
func BesideBlocks(file string) bool {
	dir, base := path.Split("/" + file)
	switch {
	case strings.HasSuffix(dir, "/debug/metas/"):
		return isULID(strings.TrimSuffix(base, ".json"))
	case strings.HasSuffix(dir, "/markers/"):
		return IsMark(base)
	}
	return base == "thanos.shipper.json" || base == "bucket-index.json.gz" || base == "bucket-index-sync-status.json"
}
