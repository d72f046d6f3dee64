package descriptor

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// IsSQLiteName reports whether a file's name is that of an SQLite database.
func IsSQLiteName(name string) bool {
	return slices.Contains(sqliteSuffixes(), strings.ToLower(filepath.Ext(name)))
}

func sqliteSuffixes() []string { return []string{".db", ".sqlite", ".sqlite3"} }

// isSQLite looks ahead for the kind, since it decides what the other keys are.
func isSQLite(root *yaml.Node) bool {
	for pair := range slices.Chunk(root.Content, 2) {
		if len(pair) == 2 && pair[0].Value == "kind" {
			return pair[1].Value == SQLite
		}
	}
	return false
}

// parseSQLite reads a descriptor of that kind, which lies in dir.
func (d *Descriptor) parseSQLite(root *yaml.Node, dir string) error {
	path := scalar(func(_, text string) error {
		text = strings.TrimPrefix(strings.TrimPrefix(text, "file://"), "file:")
		switch {
		case d.Path != "":
			return errors.New("give url or path, not both")
		case text == "" || strings.Contains(text, "://"):
			return errors.New("it must be the path of a file")
		}
		d.Path = filepath.Clean(text)
		return nil
	})
	keys := section(map[string]field{"kind": scalar(d.setKind), "url": path, "path": path, "sql": d.SQL.keys()})
	if err := keys("a descriptor", root); err != nil {
		return err
	}
	if d.Path == "" {
		var err error
		if d.Path, err = fileBeside(dir, d.Name); err != nil {
			return err
		}
	}
	return d.SQL.Check()
}

// fileBeside returns the database that a descriptor without a path stands for.
func fileBeside(dir, stem string) (string, error) {
	if IsSQLiteName(stem) {
		return stem, nil
	}
	var found []string
	for _, suffix := range sqliteSuffixes() {
		if _, err := os.Lstat(filepath.Join(dir, stem+suffix)); err == nil {
			found = append(found, stem+suffix)
		}
	}
	if len(found) > 1 {
		return "", errors.New("several databases have its name: say which is meant with url")
	}
	return append(found, stem+".db")[0], nil
}
