package descriptor

import (
	"errors"
	"fmt"
	"maps"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/timesplice/timesplice/shardstore"
)

// withLabelKeys adds to fields the keys of a descriptor whose store may hold metrics.
func withLabelKeys(fields map[string]field, descriptor string, into *shardstore.Labels) map[string]field {
	addLabel := func(key, value *yaml.Node) error {
		return scalar(func(_, text string) error {
			if isNull(value) || text == "" || !utf8.ValidString(text) {
				return errors.New("a label needs a value: to take one off, list it in drop_labels")
			}
			into.Added[key.Value] = text
			return checkLabelName(key.Value)
		})("labels", value)
	}
	maps.Copy(fields, map[string]field{
		"replica_group": scalar(func(_, name string) error {
			into.ReplicaGroup, into.Member = name, descriptor
			return nil
		}),
		"drop_labels": list(scalar(func(_, name string) error {
			into.Dropped = append(into.Dropped, name)
			return checkLabelName(name)
		})),
		"labels": func(name string, node *yaml.Node) error {
			into.Added = map[string]string{} // even if it stays empty, which states that a server has no labels
			return pairs(addLabel)(name, node)
		},
	})
	return fields
}

func checkLabelName(name string) error {
	switch {
	case name == "" || !utf8.ValidString(name):
		return errors.New("this is not the name of a label")
	case strings.HasPrefix(name, "__"):
		return fmt.Errorf("%.60q can't be added or dropped: names that start with __ are Prometheus's own", name)
	}
	return nil
}
