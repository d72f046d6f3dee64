package layout

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/catalog"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// Holds is what a dataset holds: [Records], [Metrics], or nothing that is known.
type Holds string

// What a dataset may hold.
const (
	Records Holds = "records"
	Metrics Holds = "metrics"
)

func (e *Entry) holds() Holds {
	switch {
	case e.Info.Metrics:
		return Metrics
	case e.Info.Kind != "":
		return Records
	}
	return ""
}

// classify decides what a dataset holds. A shard of the other sort doesn't change the
// earlier decision. The first decision goes by the majority.
func classify(entries []*Entry, written bool, before Holds) Holds {
	shards := map[Holds]int{}
	for _, e := range entries {
		if e.Served() || e.Remote() {
			shards[e.holds()]++
		}
	}
	switch {
	case written:
		return Records
	case before != "" && shards[before] > 0:
		return before
	case shards[Metrics] > shards[Records]:
		return Metrics
	case shards[Records] > 0:
		return Records
	}
	return ""
}

// misplaced reports whether e holds metrics in a dataset of records, or the reverse.
// Such an entry can change no answer.
func (l *Layout) misplaced(e *Entry) bool {
	return e.holds() != "" && l.Holds != "" && e.holds() != l.Holds
}

// admit returns the entries that may get pieces. It rejects the others, and the unread
// ones, which get pieces only so that reads of their time fail.
func (l *Layout) admit(entries []*Entry) []*Entry {
	if l.successors == nil {
		l.successors = SuccessorsOf(entries)
	}
	successors, originals := l.successors, OriginalsOf(entries)
	copies := l.compressedCopies(entries, originals)
	l.noteLabelsOnRecords()
	elsewhere := l.successorsAcrossNodes(entries)
	served := slices.DeleteFunc(slices.Clone(entries), func(e *Entry) bool { return e.Err != nil || e.Shard == nil })
	return slices.DeleteFunc(entries, func(e *Entry) bool {
		switch derived, ok := errors.AsType[shardstore.Derived](e.Err); {
		case ok && derived.RedundantBeside(shardsLabeledAs(e, served)):
			l.reject(e, e.Err.Error()+". Other shards hold its data, so no read fails")
		case elsewhere[e] != nil:
			if !e.Remote() {
				l.reject(e, "it has been compacted into "+elsewhere[e].Name)
			}
		case e.Err != nil:
			l.reject(e, e.Err.Error())
			return e.Stray() || e.Arriving || l.misplaced(e)
		case l.misplaced(e):
			l.reject(e, fmt.Sprintf("it holds %s, and the dataset holds %s", e.holds(), l.Holds))
		case e.FileID != "" && originals[e.FileID] != e:
			l.reject(e, "it is the same file as "+originals[e.FileID].Name+", and counts once")
		case copies[e] != nil:
			l.reject(e, "it holds the same records as "+copies[e].Name+", and counts once")
		case successors[e] != nil:
			l.reject(e, "it has been compacted into "+successors[e].Name)
		default:
			l.noteAdmitted(e)
			return false
		}
		return true
	})
}

// sameAddedLabels reports whether two entries can hold the same series.
func sameAddedLabels(a, b *Entry) bool {
	return maps.Equal(a.FolderLabels.OrNone().Added, b.FolderLabels.OrNone().Added)
}

func shardsLabeledAs(e *Entry, entries []*Entry) (shards []shardstore.Shard) {
	for _, other := range entries {
		if sameAddedLabels(e, other) {
			shards = append(shards, other.Shard)
		}
	}
	return shards
}

// noteLabelsOnRecords adds a notice for each folder descriptor whose keys for labels have no effect.
func (l *Layout) noteLabelsOnRecords() {
	if l.Holds != Records {
		return
	}
	const suffix = ".shard.yaml"
	descriptors := map[string]bool{}
	for _, e := range l.Entries {
		if e.FolderLabels != nil {
			name, _, _ := strings.Cut(e.Name, suffix)
			descriptors[name+suffix] = true
		}
	}
	for _, name := range slices.Sorted(maps.Keys(descriptors)) {
		text := name + " has labels, drop_labels or replica_group, which apply only to metrics: its records are served as they are"
		l.Notices = append(l.Notices, shardstore.Notice{Range: span.All(), Text: text})
	}
}

func (l *Layout) noteAdmitted(e *Entry) {
	l.External = l.External || e.Info.External || e.Remote()
	if _, ok := e.Shard.(shardstore.Live); ok && !e.Remote() {
		l.Live = append(l.Live, e)
		if _, ok := e.Shard.(shardstore.Probed); ok {
			l.Probed[e] = e.Envelope()
		}
	}
}

// SuccessorsOf maps each obsolete shard to the shard that replaces it.
func SuccessorsOf(entries []*Entry) map[*Entry]*Entry {
	var candidates []*Entry
	var ranges []span.Range
	for _, e := range entries {
		if _, ok := e.Shard.(shardstore.Successor); ok {
			candidates, ranges = append(candidates, e), append(ranges, e.Info.Range)
		}
	}
	successors, index := map[*Entry]*Entry{}, catalog.New(ranges)
	var overlapping []int
	for _, e := range candidates {
		overlapping, _ = index.Stab(overlapping[:0], e.Info.Range)
		for _, i := range overlapping {
			by := candidates[i]
			if by == e || !sameAddedLabels(by, e) || !by.Shard.(shardstore.Successor).Replaces(e.Shard) {
				continue
			}
			// A successor counts even if it has been replaced itself. But of shards that claim to replace each other, one must stay.
			last := by
			for last != e && successors[last] != nil {
				last = successors[last]
			}
			if last != e {
				successors[e] = last
				break
			}
		}
	}
	return successors
}

// successorsAcrossNodes maps a shard to the one on another node that names it as a parent. Nodes
// that serve one bucket list it at different moments, so one may have a block whose parents another still has.
func (l *Layout) successorsAcrossNodes(entries []*Entry) map[*Entry]*Entry {
	if len(l.Rosters) == 0 || l.Holds != Metrics {
		return nil
	}
	children, successors := map[string][]*Entry{}, map[*Entry]*Entry{}
	for _, e := range entries {
		for _, id := range e.Info.Parents {
			if e.Served() {
				children[id] = append(children[id], e)
			}
		}
	}
	for _, e := range entries {
		id, _, _ := strings.Cut(e.Info.ID, "~") // what follows stands for a descriptor's labels
		for _, child := range children[id] {
			if (e.Remote() || child.Remote()) && !slices.Contains(e.Info.Parents, child.Info.ID) &&
				maps.Equal(e.Info.Labels.OrNone().Added, child.Info.Labels.OrNone().Added) {
				successors[e] = child
			}
		}
	}
	return successors
}
