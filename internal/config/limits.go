package config

import (
	"math"
	"strconv"
	"time"

	"github.com/dustin/go-humanize"
	"go.yaml.in/yaml/v3"
)

// Limits are those that can be changed. Each is positive, or zero if it isn't given.
type Limits struct {
	Requests     Count    `yaml:"requests"`
	Connections  Count    `yaml:"connections"`
	HeldMemory   Size     `yaml:"held_memory"`
	PostBody     Size     `yaml:"post_body"`
	ImportBody   Size     `yaml:"import_body"`
	StallTimeout Duration `yaml:"stall_timeout"`
}

// Count is a whole number.
type Count int

// UnmarshalYAML implements [yaml.Unmarshaler].
func (c *Count) UnmarshalYAML(node *yaml.Node) error {
	n, err := strconv.Atoi(node.Value)
	if err != nil || n < 1 {
		return valueError{node.Line, "this is a whole number of at least 1"}
	}
	*c = Count(n)
	return nil
}

// Size is a number of bytes.
type Size int64

// UnmarshalYAML implements [yaml.Unmarshaler].
func (s *Size) UnmarshalYAML(node *yaml.Node) error {
	n, err := humanize.ParseBytes(node.Value)
	if err != nil || n < 1 || n > math.MaxInt64/2 {
		return valueError{node.Line, "this is a size such as 512MB or 2GiB"}
	}
	*s = Size(n)
	return nil
}

// Duration is a length of time.
type Duration time.Duration

// UnmarshalYAML implements [yaml.Unmarshaler].
func (d *Duration) UnmarshalYAML(node *yaml.Node) error {
	length, err := time.ParseDuration(node.Value)
	if err != nil || length < time.Millisecond || length > 24*time.Hour {
		return valueError{node.Line, "this is a length of time such as 30s or 5m, and at most 24h"}
	}
	*d = Duration(length)
	return nil
}
