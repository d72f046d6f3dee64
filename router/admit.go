package router

import (
	"cmp"
	"errors"
	"slices"

	"github.com/timesplice/timesplice/catalog"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// holding is what a dataset holds.
type holding uint8

const (
	holdsNothing holding = iota
	holdsRecords
	holdsMetrics
)

func (h holding) String() string { return [...]string{"nothing", "records", "metrics"}[h] }

// holding returns holdsNothing for an entry of which that isn't known.
func (e *entry) holding() holding {
	switch {
	case e.info.Metrics:
		return holdsMetrics
	case e.info.Kind != "":
		return holdsRecords
	}
	return holdsNothing
}

// classify decides what a dataset holds. A stray shard of the other sort doesn't
// change it: what it held before stands, and at the start the majority.
func classify(entries []*entry, h *home, before holding) holding {
	var shards [3]int
	for _, e := range entries {
		if e.served() || e.remote != nil {
			shards[e.holding()]++
		}
	}
	switch {
	case h != nil:
		return holdsRecords
	case before != holdsNothing && shards[before] > 0:
		return before
	case shards[holdsMetrics] > shards[holdsRecords]:
		return holdsMetrics
	case shards[holdsRecords] > 0:
		return holdsRecords
	}
	return holdsNothing
}

// misplaced reports whether e holds metrics in a dataset of records, or the reverse.
// Such an entry can change no answer.
func (l *layout) misplaced(e *entry) bool {
	return e.holding() != holdsNothing && l.holds != holdsNothing && e.holding() != l.holds
}

// admit returns the entries that compete for time, and lists the others, and
// the unread ones, as rejected.
func (l *layout) admit(entries []*entry) []*entry {
	successors, originals := successorsOf(entries), originalsOf(entries)
	var served []shardstore.Shard
	for _, e := range entries {
		if e.err == nil && e.shard != nil {
			served = append(served, e.shard)
		}
	}
	return slices.DeleteFunc(entries, func(e *entry) bool {
		switch derived, ok := errors.AsType[shardstore.Derived](e.err); {
		case ok && derived.RedundantBeside(served):
			l.rejected = append(l.rejected, Rejected{e.name, e.err.Error() + ". Other shards hold its data, so no read fails"})
			return true
		case e.err != nil:
			l.rejected = append(l.rejected, Rejected{e.name, e.err.Error()})
			return !e.known() || e.arriving || l.misplaced(e)
		case l.misplaced(e):
			l.rejected = append(l.rejected, Rejected{e.name, "it holds " + e.holding().String() + ", and the dataset holds " + l.holds.String()})
			return true
		case e.file != "" && originals[e.file] != e:
			l.rejected = append(l.rejected, Rejected{e.name, "it is the same file as " + originals[e.file].name + ", and counts once"})
			return true
		case successors[e] != nil:
			l.rejected = append(l.rejected, Rejected{e.name, "it has been compacted into " + successors[e].name})
			return true
		}
		l.external = l.external || e.info.External || e.remote != nil
		if _, ok := e.shard.(shardstore.Live); ok && e.remote == nil {
			l.live = append(l.live, e)
			if _, ok := e.shard.(shardstore.Probed); ok {
				l.probed[e] = e.envelope()
			}
		}
		return false
	})
}

func (e *entry) identifyFile(path string) {
	if resolved, info, err := followLink(path); err == nil && info.Mode().IsRegular() {
		e.file, e.linked = fileID(resolved, info), resolved != path
	}
}

// originalsOf returns the one entry that answers for each file, however many links it has.
func originalsOf(entries []*entry) map[string]*entry {
	originals := map[string]*entry{}
	for _, e := range entries {
		if o := originals[e.file]; e.file != "" && (o == nil || cmp.Or(first(!e.linked, !o.linked), cmp.Compare(e.name, o.name)) < 0) {
			originals[e.file] = e
		}
	}
	return originals
}

// successorsOf maps each shard that another makes obsolete to that other.
func successorsOf(entries []*entry) map[*entry]*entry {
	var candidates []*entry
	var ranges []span.Range
	for _, e := range entries {
		if _, ok := e.shard.(shardstore.Successor); ok {
			candidates, ranges = append(candidates, e), append(ranges, e.info.Range)
		}
	}
	successors, index := map[*entry]*entry{}, catalog.New(ranges)
	var near []int
	for _, e := range candidates {
		near, _ = index.Stab(near[:0], e.info.Range)
		for _, i := range near {
			// Of shards that claim to replace each other, one must stay.
			if by := candidates[i]; by != e && successors[by] == nil && by.shard.(shardstore.Successor).Replaces(e.shard) {
				successors[e] = by
			}
		}
	}
	return successors
}
