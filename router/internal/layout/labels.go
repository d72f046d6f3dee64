package layout

import (
	"errors"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/labeling"
	"github.com/timesplice/timesplice/shardstore"
)

// decideLabels gives each piece of a metrics dataset its rule.
func (l *Layout) decideLabels() {
	shards := make([]labeling.Shard, len(l.Pieces))
	for i, p := range l.Pieces {
		if p.Labels = p.Latest().Labels; p.Labels == nil && p.Err != nil || errors.Is(p.Err, errCopiesDiffer) {
			p.Labels = &shardstore.Labels{Unknown: true}
		}
		shards[i] = labeling.Shard{Name: p.Name, Range: p.Range, Labels: p.Labels, Server: !p.Info.GlobalID}
		if p.Remote() {
			shards[i].Node = p.remote.group.Name
		}
	}
	// An empty server, as after the loss of its disk, counts for the time to come. Else the others' series would change meanwhile.
	for _, e := range l.Entries {
		known, toCome := e.Latest().Labels.OrNone(), e.Info.Range.Intersect(span.Range{Start: span.Max - 1, End: span.Max})
		if e.Err == nil && e.Envelope().Empty() && !toCome.Empty() && len(known.External)+len(known.Added) > 0 {
			shards = append(shards, labeling.Shard{Name: e.Name, Range: toCome, Labels: e.Latest().Labels, Server: true})
		}
	}
	var rules []*labeling.Rule
	rules, l.ExternalLabels = labeling.Decide(shards, l.Settings.ExternalLabels, l.Settings.ReplicaLabels)
	for i, p := range l.Pieces {
		p.Rule = rules[i]
		if notice := (shardstore.Notice{Range: span.All(), Text: p.Rule.Doubt}); notice.Text != "" && !slices.Contains(l.Notices, notice) {
			l.Notices = append(l.Notices, notice)
		}
	}
}

// PlacedLabels returns the labels that e has at its place in the dataset, given those that its shard reports.
func (e *Entry) PlacedLabels(own *shardstore.Labels) *shardstore.Labels {
	if own != nil && own.Member != "" && own.Member != e.Name && e.Err == nil { // descriptors in two folders may have one name
		own = new(*own)
		own.Member = e.Name
	}
	return own.Under(e.FolderLabels)
}

// NoteLabels records the labels that a read has found a live shard to have.
func (e *Entry) NoteLabels(now *shardstore.Labels) {
	info := *e.Latest()
	info.Labels = now
	e.live.info.Store(&info)
}

// SameLabels reports whether each shard that both layouts have gives the same series in both.
func (l *Layout) SameLabels(other *Layout) bool {
	rules := make(map[string]*labeling.Rule, len(other.Pieces))
	for _, p := range other.Pieces {
		rules[p.Name] = p.Rule
	}
	return !slices.ContainsFunc(l.Pieces, func(p *Piece) bool {
		rule, shared := rules[p.Name]
		return shared && !p.Rule.SameAnswers(rule)
	})
}
