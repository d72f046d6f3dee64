package layout

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/labeling"
	"github.com/timesplice/timesplice/router/internal/settings"
	"github.com/timesplice/timesplice/shardstore"
)

// This file finds the cases in which the labels of shards on several nodes give no certain answer.

var errCopiesDiffer = errors.New("are one shard, with different labels or drop_labels: make those equal, or serve it only once")

// compareLabels returns, by id, the errors of the shards that are reached twice with different
// labels or drop_labels. Only one copy is read, so the answer would depend on which. Copies are adjacent in shards.
func compareLabels(shards []*Entry) map[string]error {
	errs := map[string]error{}
	var last *Entry
	for _, e := range shards {
		if !e.Info.Metrics || e.Err != nil && !e.Remote() {
			continue
		}
		if last != nil && last.Info.ID == e.Info.ID && last.Info.Range.Overlaps(e.Info.Range) {
			a, b := last.Info.Labels.OrNone(), e.Info.Labels.OrNone()
			if !maps.Equal(a.Added, b.Added) || !slices.Equal(sortedSet(a.Dropped), sortedSet(b.Dropped)) {
				errs[e.Info.ID] = fmt.Errorf("%s and %s %w", last.Name, e.Name, errCopiesDiffer)
			}
		}
		last = e
	}
	return errs
}

func sortedSet(names []string) []string { return slices.Compact(slices.Sorted(slices.Values(names))) }

// checkUntold fails the pieces on nodes of the first release whose external labels could change an answer.
func (l *Layout) checkUntold() {
	untold := slices.DeleteFunc(slices.Clone(l.Pieces), func(p *Piece) bool { return p.Err != nil || !p.Labels.OrNone().Untold })
	if len(untold) == 0 || l.Settings.ExternalLabels == labeling.Drop {
		return
	}
	set := map[string]bool{}
	for _, p := range l.Pieces {
		p.Rule.Set.Range(func(label labels.Label) { set[label.Name] = true })
	}
	names := slices.Sorted(maps.Keys(set))
	for _, p := range untold {
		if why := l.whyLabelsMatter(p, names); why != "" {
			p.Err = fmt.Errorf("its node runs an older release, which doesn't tell external labels, and %s: upgrade that node, or give a peer's descriptor "+
				"labels or a replica_group, or set external_labels: drop in %s if all shards are of one source", why, settings.FileName)
		}
	}
}

// whyLabelsMatter returns how p's unknown external labels could change its series, if they
// could. Names are the labels that the dataset puts on any series.
func (l *Layout) whyLabelsMatter(p *Piece, names []string) string {
	for _, name := range names {
		if _, fixed := p.Rule.Fixed(name); !fixed {
			return fmt.Sprintf("its series may need the label %q, which others have", name)
		}
	}
	if l.Settings.ExternalLabels == labeling.Keep && p.Rule.Unchanged() {
		return "external_labels is keep"
	}
	overlapping, _ := l.cover.Stab(nil, p.Range)
	slices.Sort(overlapping)
	for _, i := range overlapping {
		switch other := l.Pieces[i]; {
		case other == p || other.Entry.Err != nil:
		case !labels.Equal(p.Rule.Set, other.Rule.Set): // their series differ anyway
		case p.Rule.Group != "" && p.Rule.Group == other.Rule.Group && p.Rule.Replica != other.Rule.Replica:
		case !p.Info.GlobalID && other.Labels.OrNone().Unrecorded: // such a block differs from no server
		default:
			return "it overlaps " + other.Name + " in time, which may be another region"
		}
	}
	return ""
}

// noteReplicaLabels adds a notice for each label that another node takes for one of replicas, and this node doesn't.
func (l *Layout) noteReplicaLabels() {
	noted := map[string]bool{}
	for _, p := range l.Pieces {
		own := p.Labels.OrNone()
		for _, name := range own.NodeReplicaLabels {
			_, fixed := p.Rule.Fixed(name)
			mayBeStored := !fixed && own.External[name] == ""
			if p.Remote() && !noted[name] && (mayBeStored || p.Rule.Kept.Has(name)) {
				text := fmt.Sprintf("%q is in the replica_labels of %s but not of this node, so each replica counts here: add it in %s", name, p.remote.group.Name, settings.FileName)
				l.Notices, noted[name] = append(l.Notices, shardstore.Notice{Range: span.All(), Text: text}), true
			}
		}
	}
}

// noteUnknownLabels adds a notice if a label is left off that another node's unknown labels might have kept.
// Reads of that node's time fail, but the label is missing at all times.
func (l *Layout) noteUnknownLabels() {
	if l.Settings.ExternalLabels != "" {
		return
	}
	for _, p := range l.Pieces {
		if p.Err == nil || !p.Labels.OrNone().Untold && !errors.As(p.Err, new(noRoster)) {
			continue
		}
		during := p.Range
		if errors.As(p.Err, new(noRoster)) { // its own shards may differ, which keeps a label at all times
			during = span.All()
		}
		overlapping, _ := l.cover.Stab(nil, during)
		slices.Sort(overlapping)
		for _, i := range overlapping {
			for _, name := range slices.Sorted(maps.Keys(l.Pieces[i].Rule.LeftOff.Map())) {
				if _, fixed := p.Rule.Fixed(name); !fixed && !p.Rule.LeftOff.Has(name) {
					text := fmt.Sprintf("the external labels of %s aren't known, so the label %q is left off, although it may set regions apart", p.Name, name)
					l.Notices = append(l.Notices, shardstore.Notice{Range: span.All(), Text: text})
					return
				}
			}
		}
	}
}
