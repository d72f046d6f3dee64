package descriptor

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/timesplice/timesplice/shardstore"
)

// HasExtension reports whether a file is named like a database of this kind.
func (k Kind) HasExtension(name string) bool {
	return slices.Contains(k.Extensions, strings.ToLower(filepath.Ext(name)))
}

// Target implements [shardstore.Referrer] for a kind of local file. A descriptor of
// another kind is an error unless its url names a server: its kind may be mistyped.
func (k Kind) Target(path string) (string, error) {
	d, err := Load(path, k)
	if err == nil {
		return d.Path, nil
	}
	if errors.Is(err, shardstore.ErrOtherKind) {
		if root, unread := readDocument(path); unread == nil && strings.Contains(withoutFileScheme(lookUp(root, "url").Value), "://") {
			return "", nil
		}
	}
	return "", err
}

func withoutFileScheme(text string) string {
	return strings.TrimPrefix(strings.TrimPrefix(text, "file://"), "file:")
}

// parseLocal reads the keys of a descriptor of a local file. The descriptor is in dir.
func (d *Descriptor) parseLocal(root *yaml.Node, dir string) error {
	path := scalar(func(_, text string) error {
		switch text = withoutFileScheme(text); {
		case d.Path != "":
			return errors.New("give url or path, not both")
		case text == "" || strings.Contains(text, "://"):
			return errors.New("the value must be the path of a file")
		}
		d.Path = filepath.Clean(text)
		return nil
	})
	err := section(map[string]field{"kind": text(&d.Kind), "url": path, "path": path, "sql": d.SQL.keys()})("a descriptor", root)
	if err == nil && d.Path == "" {
		d.Path, err = d.defaultPath(dir)
	}
	if err != nil {
		return err
	}
	return d.SQL.Check()
}

// defaultPath returns the database in dir that is named like the descriptor.
func (d *Descriptor) defaultPath(dir string) (string, error) {
	if d.kind.HasExtension(d.Name) {
		return d.Name, nil
	}
	var found []string
	for _, extension := range d.kind.Extensions {
		if _, err := os.Lstat(filepath.Join(dir, d.Name+extension)); err == nil {
			found = append(found, d.Name+extension)
		}
	}
	if len(found) > 1 {
		return "", errors.New("several databases are named like the descriptor: choose one with url")
	}
	return append(found, d.Name+d.kind.Extensions[0])[0], nil
}
