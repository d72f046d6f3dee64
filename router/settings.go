package router

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"go.yaml.in/yaml/v3"
)

const settingsName = "dataset.yaml"

// settings is the content of dataset.yaml.
type settings struct {
	// Dedup collapses records of different origins that are equal in key, end and fields.
	Dedup bool `yaml:"dedup"`
	// ReplicaLabels only tell the servers of an HA pair apart.
	ReplicaLabels []string `yaml:"replica_labels"`
}

// settingsFile follows dataset.yaml, and keeps the last good settings.
type settingsFile struct {
	settings
	good bool // whether there have been any
	text []byte
	err  error
}

// reload reads the file again, and reports whether anything has changed.
func (f *settingsFile) reload(dir string) bool {
	text, err := os.ReadFile(filepath.Join(dir, settingsName))
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	var s settings
	if err == nil {
		s, err = parseSettings(text)
	}
	changed := !bytes.Equal(text, f.text) || (err == nil) != (f.err == nil)
	if f.text, f.err = text, err; err == nil {
		f.settings, f.good = s, true
	}
	return changed
}

func parseSettings(text []byte) (settings, error) {
	var s settings
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	decoder.KnownFields(true)
	if err := decoder.Decode(&s); err != nil && !errors.Is(err, io.EOF) {
		return s, err
	}
	return s, nil
}

// fatal returns an error if there are no settings to go by. They change
// answers, so guessing is no option.
func (f *settingsFile) fatal() error {
	if f.good {
		return nil
	}
	return fmt.Errorf("%s: %w", settingsName, f.err)
}

// rejected returns an entry that tells of a bad edit, or nil.
func (f *settingsFile) rejected() *entry {
	if f.err == nil {
		return nil
	}
	return &entry{name: settingsName, err: fmt.Errorf("the last good settings stay in force: %w", f.err)}
}
