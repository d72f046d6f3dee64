package descriptor

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// The library's decoder quotes values in its errors, so the tree is walked here.

// field takes the value of one key.
type field func(key string, value *yaml.Node) error

var (
	// A syntax error that names its line quotes nothing.
	syntaxError = regexp.MustCompile(`^yaml: (line \d+: .*)$`)
	plainWord   = regexp.MustCompile(`^[A-Za-z_-]{1,32}$`)
)

func parseDocument(text []byte) (*yaml.Node, error) {
	var document, second yaml.Node
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	err := decoder.Decode(&document)
	if errors.Is(err, io.EOF) {
		return nil, errors.New("it is empty: it needs a kind and a url")
	}
	if err == nil {
		if err = decoder.Decode(&second); err == nil {
			return nil, at(&second, "a file describes one store, and here a second document begins")
		} else if errors.Is(err, io.EOF) {
			return document.Content[0], nil
		}
	}
	if m := syntaxError.FindStringSubmatch(err.Error()); m != nil {
		return nil, errors.New(m[1])
	}
	return nil, errors.New("it is not valid YAML: a value with special characters needs quotes")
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
			if seen[key.Value] = key.Line; value.Alias != nil {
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
		name := ""
		if plainWord.MatchString(key.Value) && !isNull(value) {
			name = " " + key.Value
		}
		return at(key, "unknown key%s: use %s", name, strings.Join(slices.Sorted(maps.Keys(fields)), ", "))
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
