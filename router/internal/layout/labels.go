package layout

import (
	"errors"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/labeling"
	"github.com/timesplice/timesplice/shardstore"
)

// decideLabels gives each piece of a metrics dataset its rule, and finds the idle servers.
func (l *Layout) decideLabels() {
	for _, e := range l.Live {
		if slices.ContainsFunc(l.Pieces, func(p *Piece) bool { return p.Entry == e }) {
			continue
		}
		p := &Piece{Entry: e, Range: span.Range{Start: span.Max, End: span.Max}}
		// An empty server, as after the loss of its disk, gets the last microsecond of time, so that it overlaps the
		// other open-ended servers. Otherwise their series would lose labels until it has samples again.
		if known := e.Latest().Labels.OrNone(); e.Envelope().Empty() && e.Info.Range.End == span.Max && len(known.External)+len(known.Added) > 0 {
			p.Start--
		}
		l.idle = append(l.idle, p)
	}
	all := slices.Concat(l.Pieces, l.idle)
	shards := make([]labeling.Shard, len(all))
	for i, p := range all {
		if p.Labels = p.Latest().Labels; p.Labels == nil && p.Err != nil || errors.Is(p.Err, errCopiesDiffer) {
			p.Labels = &shardstore.Labels{Unknown: true}
		}
		shards[i] = labeling.Shard{Name: p.Name, Range: p.Range, Labels: p.Labels, Server: !p.Info.GlobalID}
		if p.Remote() {
			shards[i].Node = p.remote.group.Name
		}
	}
	var rules []*labeling.Rule
	rules, l.ExternalLabels = labeling.Decide(shards, l.Settings.ExternalLabels, l.Settings.ReplicaLabels)
	for i, p := range all {
		p.Rule = rules[i]
	}
	for _, p := range l.Pieces {
		if notice := (shardstore.Notice{Range: span.All(), Text: p.Rule.Doubt}); notice.Text != "" && !slices.Contains(l.Notices, notice) {
			l.Notices = append(l.Notices, notice)
		}
	}
}

// Idle returns a piece with a rule for each live shard of metrics that covers no time, such as an
// empty server. Its range means nothing.
func (l *Layout) Idle() []*Piece { return l.idle }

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
