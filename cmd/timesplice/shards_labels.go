package main

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/timesplice/timesplice/internal/app/wire"
)

// labelRows lists the labels of the shards of metrics. Shards that are alike share a row.
func labelRows(listings []namedListing) (rows [][]string) {
	for _, l := range listings {
		var order [][4]string
		names := map[[4]string][]string{}
		for _, shard := range l.Shards {
			cells := labelCells(shard)
			if names[cells] == nil {
				order = append(order, cells)
			}
			names[cells] = append(names[cells], shard.Name)
		}
		if len(order) == 1 && order[0] == labelCells(wire.Shard{}) {
			continue
		}
		for _, cells := range order {
			shards := names[cells][0]
			if more := len(names[cells]) - 1; more > 0 {
				shards += fmt.Sprintf(" and %d more", more)
			}
			rows = append(rows, append([]string{l.Name, shards}, cells[:]...))
		}
	}
	return rows
}

func labelCells(s wire.Shard) [4]string {
	list := func(m map[string]string) string {
		text := labels.FromMap(m).String()
		return text[1 : len(text)-1]
	}
	external, given := list(s.ExternalLabels), list(s.Labels)
	if s.LabelsUnknown {
		external = "unknown"
	}
	if len(s.RemovedLabels) > 0 {
		given = strings.TrimPrefix(given+"; without "+strings.Join(s.RemovedLabels, ", "), "; ")
	}
	return [4]string{cmp.Or(external, "-"), cmp.Or(given, "-"), cmp.Or(s.ReplicaGroup, "-"), cmp.Or(s.Resolution, "raw")}
}

// verdictRows says which external labels are part of the series, and why.
func verdictRows(listings []namedListing) (rows [][]string) {
	for _, l := range listings {
		for _, v := range l.ExternalLabels {
			kept := "no"
			if v.Kept {
				kept = "yes"
			}
			rows = append(rows, []string{l.Name, v.Name, kept, v.Reason})
		}
	}
	return rows
}
