package descriptor

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"

	"go.yaml.in/yaml/v3"

	"github.com/timesplice/timesplice/internal/base/suggest"
)

// This file decodes the YAML node tree itself, because descriptors hold secrets. A general decoder, including
// [suggest.DecodeYAML], would read the start of a secret such as "!x" as a tag, and its errors could quote a
// secret that was written without its key.

// field decodes the value of one key.
type field func(key string, value *yaml.Node) error

func readDocument(path string) (*yaml.Node, error) {
	text, err := readFile(path)
	if err != nil {
		return nil, err
	}
	root, err := suggest.ParseYAML(text)
	if err == nil && root == nil {
		err = errors.New("the file is empty: a descriptor needs a kind and a url")
	}
	if err != nil {
		return nil, invalid(err)
	}
	return root, nil
}

// lookUp returns the value of a key, or an empty node if it is missing or null.
func lookUp(mapping *yaml.Node, key string) *yaml.Node {
	for pair := range slices.Chunk(mapping.Content, 2) {
		if mapping.Kind == yaml.MappingNode && pair[0].Value == key && !isNull(pair[1]) {
			return cmp.Or(pair[1].Alias, pair[1])
		}
	}
	return new(yaml.Node)
}

func errorAt(node *yaml.Node, format string, args ...any) error {
	return fmt.Errorf("line %d: %w", node.Line, fmt.Errorf(format, args...))
}

func isNull(node *yaml.Node) bool {
	return node.Kind == yaml.ScalarNode && node.ShortTag() == "!!null"
}

// pairs decodes a mapping, and refuses a repeated key.
func pairs(each func(key, value *yaml.Node) error) field {
	return func(name string, node *yaml.Node) error {
		if node.Kind != yaml.MappingNode {
			return errorAt(node, "%s must hold keys with values", name)
		}
		seen := map[string]int{}
		for pair := range slices.Chunk(node.Content, 2) {
			key, value := pair[0], pair[1]
			if first, ok := seen[key.Value]; ok {
				return errorAt(key, "the key of line %d is repeated", first)
			}
			seen[key.Value] = key.Line
			if err := each(key, cmp.Or(value.Alias, value)); err != nil {
				return err
			}
		}
		return nil
	}
}

// section decodes a mapping that may have only the given keys. A null value is ignored.
func section(fields map[string]field) field {
	return pairs(func(key, value *yaml.Node) error {
		decode, known := fields[key.Value]
		switch {
		case known && isNull(value):
			return nil
		case known:
			return decode(key.Value, value)
		}
		name, names := key.Value, slices.Collect(maps.Keys(fields))
		if isNull(value) && suggest.Nearest(name, names) == "" {
			name = "" // a key without a value may be a misplaced secret
		}
		return errorAt(key, "%w", suggest.UnknownKey(name, names))
	})
}

// scalar decodes a single value from its text as written.
func scalar(decode func(key, text string) error) field {
	return func(key string, node *yaml.Node) error {
		// An unquoted value that begins with "!" would lose its first word as a tag.
		if node.Kind != yaml.ScalarNode || node.Style&yaml.TaggedStyle != 0 {
			return errorAt(node, "%s must be a single value, in quotes if it has special characters", key)
		}
		if err := decode(key, node.Value); err != nil {
			return errorAt(node, "%s: %w", key, err)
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

func boolean(into *bool) field {
	return scalar(func(_, text string) (err error) {
		if *into, err = strconv.ParseBool(text); err != nil {
			return errors.New("the value must be true or false")
		}
		return nil
	})
}

func list(each field) field {
	return func(key string, node *yaml.Node) error {
		if node.Kind != yaml.SequenceNode {
			return errorAt(node, "%s must be a list", key)
		}
		for _, item := range node.Content {
			if err := each(key, item); err != nil {
				return err
			}
		}
		return nil
	}
}

// texts decodes a mapping of single values.
func texts(set func(key, text string)) field {
	return func(name string, node *yaml.Node) error {
		return pairs(func(key, value *yaml.Node) error {
			return scalar(func(_, text string) error {
				set(key.Value, text)
				return nil
			})("a value of "+name, value)
		})(name, node)
	}
}

// checked decodes a value, and then validates it as a whole.
func checked(decode field, check func() error) field {
	return func(key string, node *yaml.Node) error {
		if err := decode(key, node); err != nil {
			return err
		}
		if err := check(); err != nil {
			return errorAt(node, "%s: %w", key, err)
		}
		return nil
	}
}
