package router

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"

	"go.yaml.in/yaml/v3"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/bytesize"
	"github.com/timesplice/timesplice/internal/base/suggest"
	"github.com/timesplice/timesplice/shardstore"
)

const settingsName = "dataset.yaml"

// settings is the content of dataset.yaml.
type settings struct {
	// Dedup collapses records of different origins that are equal in key, end and fields.
	Dedup bool `yaml:"dedup"`
	// ReplicaLabels only tell the servers of an HA pair apart.
	ReplicaLabels []string `yaml:"replica_labels"`
	// Rollover adds limits to the one on records. Zero is no limit.
	Rollover struct {
		Age   duration `yaml:"age"`
		Bytes byteSize `yaml:"bytes"`
	} `yaml:"rollover"`
	// Retention is how long after its end a shard is dropped. Zero is never.
	Retention struct {
		Age duration `yaml:"age"`
	} `yaml:"retention"`
	// Compaction, if false, leaves late changes and tiny shards to seal and rebalance.
	Compaction bool `yaml:"compaction"`
	// Replicas is how many nodes of a cluster hold each sealed shard, this one included.
	Replicas uint8 `yaml:"replicas"`
}

func (s settings) answersLike(o settings) bool {
	return s.Dedup == o.Dedup && slices.Equal(s.ReplicaLabels, o.ReplicaLabels)
}

// unappliedSettings says which settings do nothing for some of the layout's shards.
func (l *layout) unappliedSettings() (notes []string) {
	if l.settings.Retention.Age == 0 && l.settings.Replicas <= 1 {
		return nil
	}
	others, foreign := map[*entry]bool{}, false
	for _, p := range l.pieces {
		if p.remote == nil && p.served() && !l.home.owns(p.entry) {
			others[p.entry], foreign = true, foreign || p.info.External
		}
	}
	if l.settings.Retention.Age > 0 && len(others) > 0 {
		notes = append(notes, fmt.Sprintf("retention drops only the shards that this node wrote, and never expires foreign stores or shards of "+
			"other origins, of which there are %d: remove those yourself", len(others)))
	}
	if l.settings.Replicas > 1 && foreign {
		notes = append(notes, "replicas makes no copies of foreign stores")
	}
	return notes
}

// duration is a length of time in microseconds, written as "36h" or "90d".
type duration span.Time

func (d *duration) UnmarshalYAML(node *yaml.Node) error {
	length, err := span.ParseDuration(node.Value)
	if err != nil {
		return fmt.Errorf("line %d: %w", node.Line, err)
	}
	*d = duration(length.Microseconds())
	return nil
}

// byteSize is written as "500MB" or "2GiB".
type byteSize int64

func (b *byteSize) UnmarshalYAML(node *yaml.Node) error {
	n, err := bytesize.Parse(node.Value, 0)
	if err != nil {
		return fmt.Errorf("line %d: %w", node.Line, err)
	}
	*b = byteSize(n)
	return nil
}

// settingsFile follows dataset.yaml, and keeps the last good settings.
type settingsFile struct {
	settings
	kinds    []shardstore.Kind // as their sections have configured them
	sections string            // a digest of those
	good     bool              // whether there have been any good settings
	text     []byte
	err      error
}

// reload reads the file again, and reports whether anything has changed.
func (f *settingsFile) reload(dir string, kinds []shardstore.Kind) bool {
	text, err := suggest.ReadYAML(filepath.Join(dir, settingsName))
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	if err == nil && f.good && f.err == nil && bytes.Equal(text, f.text) {
		return false
	}
	next := settingsFile{settings: settings{Compaction: true}, kinds: slices.Clone(kinds), good: true, text: text}
	if err == nil {
		err = next.parse()
	}
	if err == nil {
		*f = next
		return true
	}
	changed := f.err == nil || f.err.Error() != err.Error()
	f.err = err
	if !f.good {
		f.kinds = kinds
	}
	return changed
}

func (f *settingsFile) parse() error {
	var sections []string
	for _, kind := range f.kinds {
		if c, ok := kind.(shardstore.Configured); ok {
			sections = append(sections, c.Section())
		}
	}
	var file struct {
		Settings settings             `yaml:",inline"`
		Sections map[string]yaml.Node `yaml:",inline"`
	}
	file.Settings = f.settings
	root, err := suggest.ParseYAML(f.text)
	if err == nil {
		err = suggest.DecodeYAML(root, &file, sections...)
	}
	if err != nil {
		return err
	}
	f.settings = file.Settings
	for _, name := range slices.Sorted(maps.Keys(file.Sections)) {
		node := file.Sections[name]
		text, err := yaml.Marshal(&node)
		for i, kind := range f.kinds {
			if c, ok := kind.(shardstore.Configured); ok && c.Section() == name && err == nil {
				f.kinds[i], err = c.With(func(into any) error { return suggest.DecodeYAML(&node, into) })
			}
		}
		if err != nil {
			return fmt.Errorf("in %s: %w", name, err)
		}
		f.sections += fmt.Sprintf("+%x", crc32.ChecksumIEEE(text))
	}
	return nil
}

// fatal returns an error if there are no settings to go by. They change
// answers, so guessing is no option.
func (f *settingsFile) fatal() error {
	if f.good {
		return nil
	}
	return fmt.Errorf("%s: %w", settingsName, f.err)
}
