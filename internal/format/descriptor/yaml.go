package descriptor

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"

	"go.yaml.in/yaml/v3"

	"github.com/timesplice/timesplice/internal/base/suggest"
)

// The library's decoder quotes values in its errors, so the tree is walked here.

// field takes the value of one key.
type field func(key string, value *yaml.Node) error

var plainWord = regexp.MustCompile(`^[A-Za-z_-]{1,32}$`)

func parseDocument(text []byte) (*yaml.Node, error) {
	root, err := suggest.ParseYAML(text)
	if err == nil && root == nil {
		return nil, errors.New("it is empty: it needs a kind and a url")
	}
	return root, err
}

func at(node *yaml.Node, format string, args ...any) error {
	return fmt.Errorf("line %d: %w", node.Line, fmt.Errorf(format, args...))
}

func isNull(node *yaml.Node) bool {
	return node.Kind == yaml.ScalarNode && node.ShortTag() == "!!null"
}

// pairs takes a mapping.
func pairs(each func(key, value *yaml.Node) error) field {
	return func(name string, node *yaml.Node) error {
		if node.Kind != yaml.MappingNode {
			return at(node, "%s must hold keys with values", name)
		}
		seen := map[string]int{}
		for pair := range slices.Chunk(node.Content, 2) {
			key, value := pair[0], pair[1]
			if first, ok := seen[key.Value]; ok {
				return at(key, "the key of line %d comes again", first)
			}
			seen[key.Value] = key.Line
			if value.Alias != nil {
				value = value.Alias
			}
			if err := each(key, value); err != nil {
				return err
			}
		}
		return nil
	}
}

// section takes a mapping with those keys only. A null is as good as no key.
func section(fields map[string]field) field {
	return pairs(func(key, value *yaml.Node) error {
		take, known := fields[key.Value]
		switch {
		case known && isNull(value):
			return nil
		case known:
			return take(key.Value, value)
		}
		name, names := key.Value, slices.Collect(maps.Keys(fields))
		if isNull(value) && suggest.Nearest(name, names) == "" {
			name = "" // it may be a secret that has lost its key
		}
		return at(key, "%w", suggest.UnknownKey(name, names))
	})
}

// scalar takes one value, as it is written.
func scalar(take func(key, text string) error) field {
	return func(key string, node *yaml.Node) error {
		// An unquoted value that begins with "!" would lose its first word as a tag.
		if node.Kind != yaml.ScalarNode || node.Style&yaml.TaggedStyle != 0 {
			return at(node, "%s must be a single value, in quotes if it has special characters", key)
		}
		if err := take(key, node.Value); err != nil {
			return at(node, "%s: %w", key, err)
		}
		return nil
	}
}

func text(into *string) field {
	return scalar(func(_, text string) error {
		*into = text
		return nil
	})
}

func list(each field) field {
	return func(key string, node *yaml.Node) error {
		if node.Kind != yaml.SequenceNode {
			return at(node, "%s must be a list", key)
		}
		for _, item := range node.Content {
			if err := each(key, item); err != nil {
				return err
			}
		}
		return nil
	}
}
