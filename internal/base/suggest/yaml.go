package suggest

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
)

// syntaxError matches the only messages of the library that quote no value and name no Go type.
var syntaxError = regexp.MustCompile(`^yaml: (line \d+: .*)$`)

// The limits of a YAML file. An alias counts as its expansion.
const (
	maxYAMLBytes  = 1 << 20
	maxYAMLDepth  = 100
	maxYAMLValues = 100_000
)

// ReadYAML returns the text of a file. Of a file that is too long, it returns just enough for
// [ParseYAML] to reject it.
func ReadYAML(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, maxYAMLBytes+1))
}

// ParseYAML returns the root of the one document in text, or nil if there is none.
func ParseYAML(text []byte) (*yaml.Node, error) {
	if len(text) > maxYAMLBytes {
		return nil, fmt.Errorf("the file is longer than the limit of %d MiB", maxYAMLBytes>>20)
	}
	var document, second yaml.Node
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	err := decoder.Decode(&document)
	if errors.Is(err, io.EOF) {
		return nil, nil
	}
	if err == nil {
		if err = decoder.Decode(&second); err == nil {
			return nil, fmt.Errorf("line %d: a second document begins here, and would be ignored", second.Line)
		} else if errors.Is(err, io.EOF) {
			_, err := measure(document.Content[0], 1, 0)
			return document.Content[0], err
		}
	}
	if err := invisibleError(text); err != nil {
		return nil, err
	}
	if m := syntaxError.FindStringSubmatch(err.Error()); m != nil {
		return nil, errors.New(m[1])
	}
	return nil, errors.New("the file is not valid YAML: a value with special characters needs quotes")
}

// measure adds the keys and values in node to count, and fails beyond a limit.
func measure(node *yaml.Node, depth, count int) (_ int, err error) {
	node = cmp.Or(node.Alias, node)
	switch count++; {
	case depth > maxYAMLDepth && node.Kind != yaml.ScalarNode:
		return 0, fmt.Errorf("line %d: the YAML is nested too deeply: the limit is %d levels", node.Line, maxYAMLDepth)
	case count > maxYAMLValues:
		return 0, fmt.Errorf("line %d: the file has more keys and values than the limit of %d", node.Line, maxYAMLValues)
	}
	for i := 0; i < len(node.Content) && err == nil; i++ {
		count, err = measure(node.Content[i], depth+1, count)
	}
	return count, err
}

// invisibleError looks for an error that an editor doesn't show, in text that failed to parse.
func invisibleError(text []byte) error {
	if bytes.Contains(text, []byte{0}) { // UTF-16, which the library reads
		return nil
	}
	for i, line := range strings.Split(string(text), "\n") {
		content, _, _ := strings.Cut(line, "#")
		switch {
		case !utf8.ValidString(line):
			return fmt.Errorf("line %d: the text is not UTF-8: save the file in that encoding", i+1)
		case strings.HasPrefix(strings.TrimLeft(content, " "), "\t"):
			return fmt.Errorf("line %d: YAML is indented with spaces, not tabs", i+1)
		case strings.Contains(content, ":\u00a0"):
			return fmt.Errorf("line %d: a no-break space follows the colon: type a plain one", i+1)
		}
	}
	return nil
}

// DecodeYAML is [yaml.Node.Decode], except that an unknown key at any depth is an error, and errors
// begin with their line number. A nil node changes nothing.
//
// The keys in extra are also allowed at the top level. They are ignored, or go to the struct's
// inline map. Errors from a [yaml.Unmarshaler] are returned unchanged.
func DecodeYAML(node *yaml.Node, into any, extra ...string) error {
	if node == nil {
		return nil
	}
	// Decode runs before checkKeys because it rejects an alias that contains itself.
	err := node.Decode(into)
	switch typeErr, mistyped := errors.AsType[*yaml.TypeError](err); {
	case err == nil:
		return checkKeys(node, reflect.TypeOf(into), extra)
	case mistyped:
		return reword(typeErr.Errors[0])
	case strings.HasPrefix(err.Error(), "yaml: "):
		return errors.New("the file has an alias, a merge or a tag that can't be resolved")
	}
	return err
}

func reword(message string) error {
	line, rest, _ := strings.Cut(message, ": ")
	wanted := rest[strings.LastIndex(rest, " into ")+1:]
	switch {
	case !strings.HasPrefix(rest, "cannot unmarshal"):
		return errors.New(line + ": this key is there already")
	case strings.HasPrefix(wanted, "into []"):
		return errors.New(line + ": a list belongs here")
	case wanted == "into bool":
		return errors.New(line + ": true or false belongs here")
	case strings.HasPrefix(wanted, "into int"), strings.HasPrefix(wanted, "into uint"):
		return errors.New(line + ": a whole number belongs here, and not one too large")
	case wanted == "into time.Duration":
		return errors.New(line + ": a length of time such as 30s belongs here")
	case strings.ContainsAny(wanted, ".{["):
		return errors.New(line + ": keys with values belong here")
	}
	return errors.New(line + ": a single value belongs here")
}

// checkKeys looks for unknown keys, by walking a node together with the type that it was decoded into.
func checkKeys(node *yaml.Node, t reflect.Type, extra []string) error {
	node = cmp.Or(node.Alias, node)
	for t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	if t == reflect.TypeFor[yaml.Node]() || reflect.PointerTo(t).Implements(reflect.TypeFor[yaml.Unmarshaler]()) {
		return nil
	}
	if node.Kind == yaml.SequenceNode {
		if t.Kind() == reflect.Slice { // or else this is a list of mappings to merge
			t = t.Elem()
		}
		for _, item := range node.Content {
			if err := checkKeys(item, t, extra); err != nil {
				return err
			}
		}
		return nil
	}
	if t.Kind() != reflect.Struct && t.Kind() != reflect.Map {
		return nil
	}
	fields := fieldsOf(t)
	for pair := range slices.Chunk(node.Content, 2) {
		var err error
		switch key, value := pair[0], pair[1]; {
		case key.ShortTag() == "!!merge":
			err = checkKeys(value, t, extra)
		case t.Kind() == reflect.Map:
			err = checkKeys(value, t.Elem(), nil)
		case fields[key.Value] != nil:
			err = checkKeys(value, fields[key.Value], nil)
		case !slices.Contains(extra, key.Value):
			err = fmt.Errorf("line %d: %w", key.Line, UnknownKey(key.Value, append(slices.Collect(maps.Keys(fields)), extra...)))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// fieldsOf returns the types of a struct's fields by their keys.
func fieldsOf(t reflect.Type) map[string]reflect.Type {
	if t.Kind() != reflect.Struct {
		return nil
	}
	fields := map[string]reflect.Type{}
	for f := range t.Fields() {
		switch key, options, _ := strings.Cut(f.Tag.Get("yaml"), ","); {
		case strings.Contains(options, "inline"):
			maps.Copy(fields, fieldsOf(f.Type))
		case key != "-" && f.IsExported():
			fields[cmp.Or(key, strings.ToLower(f.Name))] = f.Type
		}
	}
	return fields
}
