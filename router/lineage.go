package router

import (
	"errors"
	"slices"

	"github.com/timesplice/timesplice/shardstore"
)

// How many runs the state file, and each shard, remember.
const (
	runsInState = 256
	runsInShard = 8
)

var errForked = errors.New("a conflict: its origin has two writers, such as a dataset and a clone or a restored backup of it")

// beginRun returns the lineage with a new run, which will write generation from.
// Each opening begins one, so a copy of the directory and its original can't
// agree on who wrote any generation after the copying.
func beginRun(lineage []shardstore.Run, from uint64) []shardstore.Run {
	lineage = slices.DeleteFunc(slices.Clone(lineage), func(r shardstore.Run) bool { return r.From >= from })
	return lastRuns(append(lineage, shardstore.Run{ID: randomID(), From: from}), runsInState)
}

func lastRuns(lineage []shardstore.Run, n int) []shardstore.Run {
	return lineage[max(0, len(lineage)-n):]
}

// forks reports whether lineage knows that another run wrote e's generation.
func forks(e *entry, lineage []shardstore.Run) bool {
	own := e.info.Lineage
	for _, run := range slices.Backward(lineage) {
		if len(own) > 0 && run.From <= e.info.Generation {
			return run.ID != own[len(own)-1].ID
		}
	}
	return false
}

// markForks finds the shards of one origin that don't descend from one another.
// The history that counts is this node's, or else that of the latest shard.
func (l *layout) markForks(shards []*entry) {
	var lineage []shardstore.Run
	var latest uint64
	for _, e := range shards {
		if len(e.info.Lineage) > 0 && e.info.Generation >= latest {
			lineage, latest = e.info.Lineage, e.info.Generation
		}
	}
	if l.home.owns(shards[0]) {
		lineage = l.home.lineage
	}
	for _, e := range shards {
		if forks(e, lineage) {
			l.forked[e] = true
		}
	}
}
