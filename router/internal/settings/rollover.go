package settings

import (
	"fmt"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/timesplice/timesplice/catalog/calendar"
)

// Rollover adds limits to the limit on records, and may restrict the cuts to calendar bounds.
type Rollover struct {
	Age   Duration `yaml:"age"`   // zero is no limit
	Bytes ByteSize `yaml:"bytes"` // zero is no limit
	Align unit     `yaml:"align"`
	TZ    zone     `yaml:"tz"`
}

// Grid returns the allowed cuts.
func (r Rollover) Grid() calendar.Grid {
	return calendar.Grid{Unit: calendar.Unit(r.Align), Zone: r.TZ.location}
}

type unit calendar.Unit

// UnmarshalYAML implements [yaml.Unmarshaler].
func (u *unit) UnmarshalYAML(node *yaml.Node) error {
	parsed, err := parseScalar(node, calendar.ParseUnit)
	*u = unit(parsed)
	return err
}

type zone struct{ location *time.Location }

// UnmarshalYAML implements [yaml.Unmarshaler].
func (z *zone) UnmarshalYAML(node *yaml.Node) (err error) {
	z.location, err = parseScalar(node, calendar.ParseZone)
	return err
}

// parseScalar parses a node that holds one value, and gives an error its line.
func parseScalar[T any](node *yaml.Node, parse func(string) (T, error)) (value T, err error) {
	if node.Kind != yaml.ScalarNode {
		return value, fmt.Errorf("line %d: a single value belongs here", node.Line)
	}
	if value, err = parse(node.Value); err != nil {
		err = fmt.Errorf("line %d: %w", node.Line, err)
	}
	return value, err
}
