package config

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/timesplice/timesplice/internal/base/suggest"
)

// readFile returns the entries of a file, and refuses unknown keys.
func readFile(path string, known []string) (map[string]entry, error) {
	if path == "" {
		return nil, errors.New("--config is empty")
	}
	text, err := suggest.ReadYAML(path)
	if err != nil {
		return nil, fmt.Errorf("--config: %w", err)
	}
	f := file{path: path, known: known, entries: map[string]entry{}}
	root, err := suggest.ParseYAML(text)
	if err == nil {
		err = f.readGroup(root, "")
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return f.entries, nil
}

type file struct {
	path    string
	known   []string
	entries map[string]entry
}

// readGroup reads a mapping whose keys all begin with group, such as "limits.".
func (f file) readGroup(node *yaml.Node, group string) error {
	var values map[string]yaml.Node
	if err := suggest.DecodeYAML(node, &values); err != nil {
		return err
	}
	line := func(name string) int {
		for pair := range slices.Chunk(cmp.Or(node.Alias, node).Content, 2) {
			if pair[0].Value == name {
				return pair[0].Line
			}
		}
		return values[name].Line // the key comes from a YAML merge (<<)
	}
	byLine := func(a, b string) int { return cmp.Or(line(a)-line(b), strings.Compare(a, b)) }
	for _, name := range slices.SortedFunc(maps.Keys(values), byLine) {
		key, value := group+name, values[name]
		switch {
		case len(f.under(key+".")) > 0:
			if err := f.readGroup(&value, key+"."); err != nil {
				return err
			}
		case !slices.Contains(f.known, key):
			return fmt.Errorf("line %d: %w", line(name), unknownKey(name, f.under(group)))
		case f.entries[key].node != nil:
			return fmt.Errorf("line %d: this key is there already", line(name))
		default:
			f.entries[key] = entry{cmp.Or(value.Alias, &value), fmt.Sprintf("%s: line %d: %s", f.path, line(name), key), filepath.Dir(f.path)}
		}
	}
	return nil
}

// unknownKey suggests a similar key at any depth. Without one, it lists only the keys at name's own level.
func unknownKey(name string, known []string) error {
	if suggest.Nearest(name, known) == "" {
		known = slices.DeleteFunc(known, func(key string) bool { return strings.Contains(key, ".") })
	}
	return suggest.UnknownKey(name, known)
}

// under returns the names that are valid in a group: its keys, and the groups within it.
func (f file) under(group string) (names []string) {
	for _, key := range f.known {
		if rest, ok := strings.CutPrefix(key, group); ok {
			first, _, _ := strings.Cut(rest, ".")
			names = append(names, first, rest)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}
