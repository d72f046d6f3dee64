package descriptor

import (
	"errors"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/timesplice/timesplice/internal/format/lake"
	"github.com/timesplice/timesplice/shardstore"
)

// folderKind has no [Opener], since the router reads such descriptors itself.
const folderKind = "folder"

// Folder is a descriptor of kind folder.
type Folder struct {
	URL    string
	Match  lake.Pattern
	Labels shardstore.Labels
}

// LoadFolder reads the descriptor at path, and its section "s3" into the struct that s3 points
// to. It returns [shardstore.ErrOtherKind] if the descriptor has the kind of one of the openers.
func LoadFolder(path string, s3 any, openers []shardstore.Kind) (f Folder, _ error) {
	root, err := readDocument(path)
	if err != nil {
		return f, err
	}
	switch kind, known := findKind(root, kindsOf(openers)); {
	case !known:
		return f, UnknownKind(path, openers)
	case kind.Name != folderKind:
		return f, shardstore.ErrOtherKind
	}
	err = section(withLabelKeys(map[string]field{
		"kind": text(new(string)),
		"url":  text(&f.URL),
		"s3":   structKeys(s3),
		"match": scalar(func(_, text string) error {
			f.Match = lake.Pattern(text)
			return f.Match.Check()
		}),
	}, filepath.Base(path), &f.Labels))("a descriptor", root)
	if f.URL = withoutFileScheme(f.URL); err == nil && f.URL == "" {
		err = errors.New("the descriptor has no url")
	}
	if err != nil {
		return f, invalid(err)
	}
	return f, nil
}

// structKeys decodes a mapping into the strings, booleans and durations of a struct, by their yaml tags.
func structKeys(into any) field {
	fields := map[string]field{}
	for f, value := range reflect.ValueOf(into).Elem().Fields() {
		if key, _, _ := strings.Cut(f.Tag.Get("yaml"), ","); key != "" {
			switch p := value.Addr().Interface().(type) {
			case *string:
				fields[key] = text(p)
			case *bool:
				fields[key] = boolean(p)
			case *time.Duration:
				fields[key] = duration(p)
			}
		}
	}
	return section(fields)
}

// NamesDatabase reports whether a file is named like a local database of one of the openers.
func NamesDatabase(name string, openers []shardstore.Kind) bool {
	return slices.ContainsFunc(kindsOf(openers), func(k Kind) bool { return k.HasExtension(name) })
}
