package router

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/fanout"
	"github.com/timesplice/timesplice/router/internal/labeling"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
)

// This file tells package promproxy about the labels and the replicas of a snapshot's shards.

var asStored = new(labeling.Rule)

// Rule returns, for timesplice's own packages, how the shard's stored series become the dataset's.
func (s Source) Rule() *labeling.Rule { return cmp.Or(s.rule, asStored) }

// Scraper returns a text that is equal for the shards that one Prometheus would unite: the blocks
// that have the same labels. Each server is a scraper of its own. In a dataset with replica labels,
// so is a block that doesn't say whose it is. The texts of blocks sort first.
func (s Source) Scraper(replicaLabels bool) string {
	rule, labels := s.Rule(), s.piece.Labels.OrNone()
	switch {
	case !s.piece.Info.GlobalID:
		return "server " + s.Name + " " + s.ID
	case replicaLabels && labels.Unrecorded && rule.Replica == "":
		return "block " + s.Name + " " + s.ID
	}
	return fmt.Sprint("blocks ", labels.External, rule.Set, rule.Replica)
}

// Member describes a source that is asked for r to the group of [Snapshot.FanOut].
func (s *Snapshot) Member(source Source, r span.Range) fanout.Member {
	rule, p := source.Rule(), source.piece
	if rule.Group == "" {
		return fanout.Member{}
	}
	m := fanout.Member{Group: rule.Group, Replica: rule.Replica, Covers: r.Intersect(p.Held()), Needed: r, Stalled: p.Stalled(), OnStall: p.NoteStall}
	if !p.Held().Empty() { // else it may have begun to receive samples
		m.Needed = m.Covers
	}
	if answered(p) {
		return m
	}
	// A member that has never answered holds what the others do, unless its descriptor says more.
	var others span.Range
	for _, o := range s.view.Pieces {
		if o.Rule.Group == rule.Group && answered(o) {
			others = others.Hull(o.Held())
		}
	}
	if p.Start <= 0 && !others.Empty() {
		m.Needed.Start = max(r.Start, others.Start)
	}
	if p.End == span.Max && !others.Empty() {
		m.Needed.End = min(r.End, others.End)
	}
	return m
}

// answered reports whether anything is known of what a shard holds, apart from its descriptor.
func answered(p *layout.Piece) bool {
	return !p.Labels.OrNone().Unknown && (p.Coverage != nil || p.Health() == nil)
}

// Shortfalls returns the warnings for a read of r by any of the selectors, about time that a
// server's descriptor states and no shard of that source holds.
func (s *Snapshot) Shortfalls(r span.Range, selectors ...[]*labels.Matcher) []string {
	if s.only != "" { // the node that asks has the coverage from the roster
		return nil
	}
	return s.view.ShortfallsIn(r, selectors)
}

// LeavesOff reports whether a shard has that external label, and the dataset's series don't.
func (s *Snapshot) LeavesOff(name, value string) bool {
	if s.only != "" || value == "" || !slices.ContainsFunc(s.view.ExternalLabels, func(v labeling.Verdict) bool { return v.Name == name && !v.Kept }) {
		return false
	}
	return slices.ContainsFunc(s.view.Pieces, func(p *layout.Piece) bool { return p.Labels.OrNone().External[name] == value })
}

// NotePruned tells the trace of ctx which matchers of the selectors have ruled a source out.
func (s *Snapshot) NotePruned(ctx context.Context, source Source, selectors [][]*labels.Matcher) {
	for _, m := range slices.Concat(selectors...) {
		if value, fixed := source.Rule().Fixed(m.Name); fixed && !m.Matches(value) {
			s.view.Trace(ctx).Prune(source.Name, fmt.Sprintf("%s doesn't match their %s=%q", m, m.Name, value))
		}
	}
}

// Relabeled is called after a read of a source. It reports whether that read has found the store
// to have other external labels, under which the snapshot's answers are wrong. Later snapshots have them.
func (s *Snapshot) Relabeled(source Source) bool {
	if _, live := source.Shard.(shardstore.Live); !live || s.views == nil {
		return false
	}
	now := source.piece.PlacedLabels(source.Shard.Info().Labels.Assuming(source.piece.Labels))
	if now.Equal(source.piece.Labels) {
		return false
	}
	source.piece.NoteLabels(now)
	s.views.Rebuild()
	next := s.views.Peek()
	return s.only != "" || next.Err != nil || !s.view.SameLabels(next.Layout)
}
