// Package settings reads dataset.yaml. After a bad edit, the last good version stays in force.
package settings

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"maps"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/bytesize"
	"github.com/timesplice/timesplice/internal/base/suggest"
	"github.com/timesplice/timesplice/router/internal/labeling"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/objstore"
)

// FileName is the name of the file in a dataset's directory.
const FileName = "dataset.yaml"

// Settings is the content of the file, except for the sections of shard kinds.
type Settings struct {
	// Dedup collapses records of different origins that are equal in key, end and fields.
	Dedup bool `yaml:"dedup"`
	// Fields declares the types and aliases of fields.
	Fields expr.Declarations `yaml:"fields"`
	// ExternalLabels says which external labels of the shards are part of their series.
	ExternalLabels labeling.Mode `yaml:"external_labels"`
	// ReplicaLabels are the labels that differ only between the servers of an HA pair.
	ReplicaLabels []string `yaml:"replica_labels"`
	// Rollover says when shards are cut, and where.
	Rollover Rollover `yaml:"rollover"`
	// Retention is how long after its end a shard is dropped. Zero is never.
	Retention struct {
		Age Duration `yaml:"age"`
	} `yaml:"retention"`
	// Compaction, if false, leaves late changes and tiny shards to seal and rebalance.
	Compaction bool `yaml:"compaction"`
	// Replicas is how many nodes of a cluster hold each sealed shard, this one included.
	Replicas uint8 `yaml:"replicas"`
	// Archive is where old shards go. Without one, its URL is empty.
	Archive Archive `yaml:"archive"`
}

// Archive says where sealed shards are moved, and when.
type Archive struct {
	objstore.Location `yaml:",inline"`
	// After is how long after its end a shard is moved.
	After Duration `yaml:"after"`
	// Grace is how long a replaced or expired shard stays there, for the nodes that haven't rescanned.
	Grace Duration `yaml:"grace"`
}

const defaultGrace = Duration(10 * time.Minute / time.Microsecond)

// SameAnswers reports whether every read gives the same answer under both settings.
func (s Settings) SameAnswers(o Settings) bool {
	return s.Dedup == o.Dedup && s.ExternalLabels == o.ExternalLabels && slices.Equal(s.ReplicaLabels, o.ReplicaLabels) && reflect.DeepEqual(s.Fields, o.Fields)
}

// Duration is a length of time in microseconds, written as "36h" or "90d".
type Duration span.Time

// UnmarshalYAML implements [yaml.Unmarshaler].
func (d *Duration) UnmarshalYAML(node *yaml.Node) error {
	length, err := parseScalar(node, span.ParseDuration)
	*d = Duration(length.Microseconds())
	return err
}

// ByteSize is written as "500MB" or "2GiB".
type ByteSize int64

// UnmarshalYAML implements [yaml.Unmarshaler].
func (b *ByteSize) UnmarshalYAML(node *yaml.Node) error {
	n, err := parseScalar(node, func(text string) (int64, error) { return bytesize.Parse(text, 0) })
	*b = ByteSize(n)
	return err
}

// File is the last good version of the file. The zero value hasn't read any.
type File struct {
	Settings
	Kinds    []shardstore.Kind // as their sections configure them
	Checksum string            // of those sections
	Text     []byte
	Good     bool  // whether any version has been good
	Err      error // what is wrong with the version on disk
}

// Reload reads the file again, and reports whether its text or its error has changed.
func (f *File) Reload(dir string, kinds []shardstore.Kind) bool {
	text, err := suggest.ReadYAML(filepath.Join(dir, FileName))
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	if err == nil && f.Good && f.Err == nil && bytes.Equal(text, f.Text) {
		return false
	}
	next := File{Kinds: slices.Clone(kinds), Good: true, Text: text}
	if err == nil {
		err = next.parse()
	}
	if err == nil {
		*f = next
		return true
	}
	changed := f.Err == nil || f.Err.Error() != err.Error()
	f.Err = err
	if !f.Good {
		f.Kinds = kinds
	}
	return changed
}

// checkFields checks the declarations under "fields" one by one, so that each error has a line.
func checkFields(root *yaml.Node) error {
	var file struct {
		Fields map[string]yaml.Node `yaml:"fields"`
	}
	if root == nil || root.Decode(&file) != nil {
		return nil //nolint:nilerr // decoding the whole file reports it in plainer words
	}
	all, line := expr.Declarations{}, 0
	for _, name := range slices.Sorted(maps.Keys(file.Fields)) {
		var d expr.Declaration
		node := file.Fields[name]
		if node.ShortTag() == "!!str" {
			return fmt.Errorf("line %d: a field is declared with keys, as in %.60q: {type: number}", node.Line, name)
		}
		err := suggest.DecodeYAML(&node, &d)
		if err == nil {
			err = expr.Declarations{name: d}.Check()
		}
		if err != nil && !strings.HasPrefix(err.Error(), "line ") {
			err = fmt.Errorf("line %d: %w", node.Line, err)
		}
		if all[name] = d; err != nil {
			return err
		}
		if line == 0 || node.Line < line {
			line = node.Line
		}
	}
	if err := all.Check(); err != nil {
		return fmt.Errorf("from line %d on: %w", line, err)
	}
	return nil
}

func (f *File) parse() error {
	var sections []string
	for _, kind := range f.Kinds {
		if c, ok := kind.(shardstore.Configured); ok {
			sections = append(sections, c.Section())
		}
	}
	var file struct {
		Settings Settings             `yaml:",inline"`
		Sections map[string]yaml.Node `yaml:",inline"`
	}
	file.Settings.Compaction, file.Settings.Archive.Grace = true, defaultGrace
	root, err := suggest.ParseYAML(f.Text)
	if err == nil {
		err = checkFields(root)
	}
	if err == nil {
		err = suggest.DecodeYAML(root, &file, sections...)
	}
	if err != nil {
		return err
	}
	if archive := file.Settings.Archive; archive != (Archive{Grace: defaultGrace}) {
		if err := archive.Check(); err != nil {
			return fmt.Errorf("in archive: %w", err)
		}
	}
	f.Settings = file.Settings
	for _, name := range slices.Sorted(maps.Keys(file.Sections)) {
		node := file.Sections[name]
		text, err := yaml.Marshal(&node)
		for i, kind := range f.Kinds {
			if c, ok := kind.(shardstore.Configured); ok && c.Section() == name && err == nil {
				f.Kinds[i], err = c.With(func(into any) error { return suggest.DecodeYAML(&node, into) })
			}
		}
		if err != nil {
			return fmt.Errorf("in %s: %w", name, err)
		}
		f.Checksum += fmt.Sprintf("+%x", crc32.ChecksumIEEE(text))
	}
	return nil
}
