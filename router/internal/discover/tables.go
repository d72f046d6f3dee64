package discover

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/internal/format/lake"
	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
)

// This file refuses the folders of table formats such as Delta Lake, whose files can't be read one by one.

// refuseTable reports whether f is a table that can't be read file by file, or lies in one.
func (w *walk) refuseTable(f *folder, linked bool) bool {
	table, found := tableIn(f.path, func(name string) bool { return f.names[name] })
	if dir, err := f.path, error(nil); !found && linked {
		for dir, err = filepath.EvalSymlinks(dir); err == nil && !found && dir != filepath.Dir(dir); {
			dir = filepath.Dir(dir)
			table, found = tableIn(dir, func(name string) bool { return datadir.IsDir(filepath.Join(dir, name)) })
		}
	}
	switch {
	case !found:
	case f.name == "" && (w.upgrading || w.passed[table.Folder] != ""): // an earlier version served other shards there
		if w.upgrading = true; w.passed[table.Folder] == "" {
			w.old[table.Folder] = passedOld
		}
		return false
	case f.name == "":
		w.refuse(table.Folder, tableError(table), exportTable)
	default:
		w.refuse(f.name, tableError(table), exportTable+", or "+layout.Removal(f.name))
	}
	return found
}

// tableIn returns the format of the table whose folder is dir, if it is one.
func tableIn(dir string, has func(name string) bool) (lake.Table, bool) {
	for _, table := range lake.Tables() {
		if has(table.Folder) {
			if table.Suffixes == nil {
				return table, true
			}
			files, _ := os.ReadDir(filepath.Join(dir, table.Folder)) // if it can't be listed, it is unread anyway
			if slices.ContainsFunc(files, func(f fs.DirEntry) bool { return table.Shows(f.Name()) }) {
				return table, true
			}
		}
	}
	return lake.Table{}, false
}

const exportTable = "export the table as plain Parquet files and serve those"

func tableError(table lake.Table) error {
	return fmt.Errorf("it belongs to a table in the %s format, whose files may hold deleted, replaced and uncommitted rows", table.Format)
}

// enclosingTable looks for a table's metadata if the url ends as the data folder of a table does. It
// finds none if the credentials allow only the url itself.
func (t *tree) enclosingTable() (lake.Table, bool) {
	at := t.location
	for at.URL = strings.TrimRight(at.URL, "/"); strings.Count(at.URL, "/") > 2; {
		i := strings.LastIndexByte(at.URL, '/')
		if _, _, isPartition := lake.Partition(at.URL[i+1:]); !isPartition && at.URL[i+1:] != "data" {
			break
		}
		at.URL = at.URL[:i]
		parent, err := t.s.Objects.Open(at, t.s.Path)
		if err != nil {
			break
		}
		for _, table := range lake.Tables() {
			files, _ := parent.List(t.ctx, table.Folder)
			if slices.ContainsFunc(files, func(f shardstore.FileInfo) bool { return table.Shows(f.Name) }) {
				return table, true
			}
		}
	}
	return lake.Table{}, false
}
