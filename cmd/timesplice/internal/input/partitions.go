package input

import (
	"fmt"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/internal/format/lake"
	"github.com/timesplice/timesplice/shardstore"
)

// calendarKeys name folders that only repeat a part of their records' times.
var calendarKeys = strings.Fields("year quarter month week day hour minute date dt ds")

// fields returns the fields that a path of folders gives.
func (l *listing) fields(folders string) []shardstore.Field {
	if l.FolderFields == "none" {
		return nil
	}
	return lake.Fields(folders)
}

// foldersOf returns, for each file that is named by itself, the part of its path that gives fields.
//
// Fields are part of an id, so a file keeps its ids only if it gains none. Its folders therefore count
// only if rows could otherwise not be told apart: if some key has several values among the files.
func (l *listing) foldersOf(files []string) map[string]string {
	dirs, values := make(map[string]string), make(map[string]string)
	common, differ, example := "", false, ""
	for i, file := range files {
		dir := path.Dir(absolute(file))
		if dirs[file] = dir; i == 0 {
			common = dir
		}
		for !strings.HasPrefix(dir+"/", strings.TrimSuffix(common, "/")+"/") && common != path.Dir(common) {
			common = path.Dir(common)
		}
	}
	for _, file := range files {
		dirs[file] = lastPartitions(common) + "/" + strings.TrimPrefix(dirs[file], common)
		own := make(map[string]string) // an inner key replaces an outer one
		for name := range strings.SplitSeq(dirs[file], "/") {
			if key, value, ok := lake.Partition(name); ok {
				own[strings.ToLower(key)], example = value, name
			}
		}
		for key, value := range own {
			before, seen := values[key]
			values[key], differ = value, differ || seen && before != value && !slices.Contains(calendarKeys, key)
		}
	}
	switch {
	case l.FolderFields == "all" || l.FolderFields == "none" || example == "":
	case differ:
		l.notice(fmt.Sprintf("folders such as %q give their records a field; --folder-fields none leaves it out", example))
	default:
		l.notice(fmt.Sprintf("folders such as %q give no field here; --folder-fields all adds it, which changes the ids that are made from content", example))
		return nil
	}
	return dirs
}

// lastPartitions returns the key=value folders that a path ends in.
func lastPartitions(dir string) string {
	names := strings.Split(dir, "/")
	for i, name := range slices.Backward(names) {
		if _, _, ok := lake.Partition(name); !ok {
			return path.Join(names[i+1:]...)
		}
	}
	return dir
}

// absolute returns a path with slashes that doesn't depend on the working directory, if that is known.
func absolute(name string) string {
	if full, err := filepath.Abs(name); err == nil {
		name = full
	}
	return filepath.ToSlash(name)
}
