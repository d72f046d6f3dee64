package api

import (
	"fmt"
	"slices"

	"github.com/timesplice/timesplice/internal/suggest"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

// mostNotices bounds the work for a request with a great many conditions.
const mostNotices = 8

// unknownFields is [misspelt] for the dataset that the path names. A misspelt field
// matches nothing, so a read that has found something needn't look.
func (r *request) unknownFields(d *router.Dataset, where shardstore.Filter, found bool) []string {
	if found {
		return nil
	}
	return misspelt(r.segment("dataset"), d, where)
}

// misspelt points out the conditions whose fields no shard of a dataset lists.
func misspelt(dataset string, d *router.Dataset, where shardstore.Filter) (notices []string) {
	for i := range where[:min(len(where), mostNotices)] {
		name := where[i].Field()
		if name == "id" || lists(d, name) {
			continue
		}
		fields := slices.Compact(slices.Sorted(d.Fields()))
		if len(fields) == 0 { // a JSON service needn't tell them
			return nil
		}
		advice := ""
		if name == "start" || name == "end" {
			advice = ": select times with from and to"
		} else if near := suggest.Nearest(name, append(fields, "id")); near != "" {
			advice = ": did you mean " + near + "?"
		}
		notices = append(notices, fmt.Sprintf("no shard of %s lists a field %.200q%s", dataset, name, advice))
	}
	return notices
}

func lists(d *router.Dataset, field string) bool {
	for name := range d.Fields() {
		if name == field {
			return true
		}
	}
	return false
}
