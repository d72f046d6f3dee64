package router

import (
	"github.com/timesplice/timesplice/catalog/span"
)

// tinyRun is how many tiny shards in a row are worth merging. A shard is tiny if
// that many fit into one.
const tinyRun = 4

// tinyRuns returns the runs of tiny shards, each as long as one shard may be.
// Cuts that somebody has asked for stay.
func (v *view) tinyRuns(limit int64) []region {
	// Retention drops whole shards, so a long one would outstay it by much.
	longest := span.Time(v.settings.Rollover.Age)
	if longest == 0 {
		longest = span.Time(v.settings.Retention.Age) / 10
	}
	var runs []region
	var run span.Range
	var shards int
	var records, bytes int64
	finish := func() {
		if shards >= tinyRun {
			runs = append(runs, region{Range: run})
		}
		run, shards, records, bytes = span.Range{}, 0, 0, 0
	}
	for _, p := range v.own {
		if p.role != storedShard || p.err != nil || p.info.Records*tinyRun >= limit || covers(v.home.chosen, p.Range) {
			finish()
			continue
		}
		most := int64(v.settings.Rollover.Bytes)
		if p.Start != run.End || records+p.info.Records > limit ||
			most > 0 && bytes+p.info.Bytes > most || longest > 0 && p.End-run.Start > longest {
			finish()
		}
		run, shards, records, bytes = run.Hull(p.Range), shards+1, records+p.info.Records, bytes+p.info.Bytes
	}
	finish()
	return runs
}

func (w *rewrite) mergeTiny() error {
	return w.recut(w.from.tinyRuns(int64(w.d.router.opts.ShardRecords)), w.from.activeStart())
}
