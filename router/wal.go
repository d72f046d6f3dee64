package router

import (
	"errors"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// walNotices returns the notices for a dataset that is a Prometheus's data directory.
// The samples that it hasn't yet written to a block are in its logs, which aren't read:
// wal holds those after its last block, and wbl those that came out of order.
func (l *layout) walNotices() (notices []shardstore.Notice) {
	if l.holds == holdsRecords {
		return nil
	}
	head := span.All()
	for _, e := range l.entries {
		if e.err == nil && e.info.Kind == "tsdb" {
			head.Start = max(head.Start, e.info.Range.End)
		}
	}
	unwritten := map[string]span.Range{"wal": head, "wbl": span.All()}
	for _, e := range l.entries {
		if r, ok := unwritten[e.name]; ok && errors.Is(e.err, errNoShard) {
			notices = append(notices, shardstore.Notice{Range: r, Text: e.name + " isn't read, so this answer lacks the samples " +
				"that Prometheus hasn't yet written to a block: serve that Prometheus through a descriptor, or serve a snapshot of it"})
		}
	}
	return notices
}
