package descriptor

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/suggest"
	"github.com/timesplice/timesplice/shardstore"
)

// Kind is one value of the key "kind". The package that opens such stores defines it.
// A kind with neither Schemes nor Extensions is reached over HTTP.
type Kind struct {
	Name string
	// Schemes and Port are the URL schemes and the default port of a database server.
	Schemes []string
	Port    string
	// Extensions are those of a database in a local file, the default first.
	Extensions []string
	// Points is set if no data lies beyond the stated end. Other kinds select records by their start, so a record
	// may end at any later time.
	Points bool
	// Labeled is set if the store may hold metrics, so that the descriptor takes the keys for labels.
	Labeled bool
	// Traced is set if requests to the store carry the id of the client's request.
	Traced bool
}

// Opener is a [shardstore.Kind] that opens descriptors.
type Opener interface{ DescriptorKinds() []Kind }

func kindsOf(openers []shardstore.Kind) (kinds []Kind) {
	for _, k := range openers {
		if opener, ok := k.(Opener); ok {
			kinds = append(kinds, opener.DescriptorKinds()...)
		}
	}
	return append(kinds, Kind{Name: folderKind})
}

// findKind returns the one of the kinds that the document names.
func findKind(root *yaml.Node, kinds []Kind) (Kind, bool) {
	name := lookUp(root, "kind").Value
	if i := slices.IndexFunc(kinds, func(k Kind) bool { return k.Name == name }); i >= 0 {
		return kinds[i], true
	}
	return Kind{}, false
}

// plainWord matches text that is unlikely to be a secret.
var plainWord = regexp.MustCompile(`^[A-Za-z_-]{1,32}$`)

// UnknownKind returns the error for a descriptor that all the openers have declined.
func UnknownKind(path string, openers []shardstore.Kind) error {
	root, err := readDocument(path)
	if err != nil {
		return err
	}
	var names []string
	for _, k := range kindsOf(openers) {
		names = append(names, k.Name)
	}
	node, name, hint := lookUp(root, "kind"), "the value", ""
	if plainWord.MatchString(node.Value) {
		name = node.Value
	}
	if nearest := suggest.Nearest(node.Value, names); nearest != "" {
		hint = fmt.Sprintf(": did you mean %s?", nearest)
	}
	return invalid(errorAt(node, "kind: %s is not one of the kinds that this program reads (%s)%s", name, strings.Join(names, ", "), hint))
}

// Peek reads what it can of a file that [Load] refuses or declines. It reports whether the
// file looks like a descriptor: it has a kind of one of the openers, or any kind and a url.
// Range and Reach are the time that the store may hold. A missing or mistyped bound is infinite.
func Peek(path string, openers []shardstore.Kind) (_ shardstore.Info, isDescriptor bool) {
	root, err := readDocument(path)
	if err != nil {
		return shardstore.Info{}, false
	}
	kind, known := findKind(root, kindsOf(openers))
	d := withDefaults("", kind)
	for key, into := range map[string]*bound{"start": &d.start, "end": &d.end} {
		var b bound
		if b.set(key, lookUp(root, key).Value) == nil {
			*into = b
		}
	}
	info := d.Info()
	if repeatedKey := pairs(func(_, _ *yaml.Node) error { return nil })("", root); repeatedKey != nil || info.Range.Empty() {
		info.Range = span.All()
	}
	if info.Reach = info.Range; !kind.Points {
		info.Reach.End = span.Max
	}
	return info, known || lookUp(root, "kind").Value != "" && lookUp(root, "url").Value != ""
}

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
