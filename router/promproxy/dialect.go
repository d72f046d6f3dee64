package promproxy

import (
	"maps"
	"slices"
)

// dialect is the optional features that change what a query means.
type dialect struct {
	experimentalFunctions, fillModifiers, unquotedNames    bool
	delayedNameRemoval, typeAndUnitLabels, startTimestamps bool
}

// switches returns the fields by the names of Prometheus's --enable-feature.
func (d *dialect) switches() map[string]*bool {
	return map[string]*bool{
		"promql-experimental-functions": &d.experimentalFunctions,
		"promql-binop-fill-modifiers":   &d.fillModifiers,
		"promql-unquoted-utf8-names":    &d.unquotedNames,
		"promql-delayed-name-removal":   &d.delayedNameRemoval,
		"type-and-unit-labels":          &d.typeAndUnitLabels,
		"use-start-timestamps":          &d.startTimestamps,
	}
}

func (d *dialect) names() []string { return slices.Sorted(maps.Keys(d.switches())) }

// enable turns a feature on, and reports whether it is one of the dialect's.
func (d *dialect) enable(feature string) bool {
	on, known := d.switches()[feature]
	if known {
		*on = true
	}
	return known
}

// dialectOf returns the dialect of a server with these features, most of which
// have nothing to do with PromQL.
func dialectOf(features []string) (d dialect) {
	for _, feature := range features {
		d.enable(feature)
	}
	return d
}
