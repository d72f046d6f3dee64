package promproxy

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/timesplice/timesplice/router/internal/labeling"
	"github.com/timesplice/timesplice/router/promproxy/internal/gapfill"
)

// This file decides which parts of a series are replicas. The parts of one scraper are united, as
// Prometheus unites its blocks. Different scrapers fill each other's gaps.

// UnknownFunc is the Func of hints from a reader that hasn't told what it does with the samples.
const UnknownFunc = "?"

// maxUnread is how much time may lie between the windows of two steps, such that a merge for
// either step notices a counter's change of level there. It is in milliseconds.
const maxUnread = int64(10 * time.Minute / time.Millisecond)

// stabWide is [Request.stab] for a read of samples. Where replicas can exist it reads further
// on both sides, so it may return shards that lie outside the range.
func (r *Request) stabWide(mint, maxt int64, selectors ...[]*labels.Matcher) []*source {
	first, last := gapfill.Widen(mint, maxt)
	sources := r.stab(first, last, selectors...)
	labelled := len(r.snapshot.ReplicaLabels()) > 0 // then any shard may hold several replicas
	rules := markReplicas(sources, labelled)
	return slices.DeleteFunc(sources, func(s *source) bool {
		if s.wide = labelled || slices.ContainsFunc(rules, s.rule.MayShareSeries); !s.wide {
			s.mint, s.maxt = max(s.mint, mint), min(s.maxt, maxt)
		}
		return s.mint > s.maxt
	})
}

// markReplicas marks the sources that overlap one of another scraper and may share series with it,
// and returns their rules. If there are any, or replica labels, it names each source's scraper.
func markReplicas(sources []*source, labelled bool) (rules []*labeling.Rule) {
	if len(sources) < 2 {
		return nil
	}
	name := func(s *source) string {
		if s.scraper == "" {
			s.scraper = s.Scraper(labelled)
		}
		return s.scraper
	}
	byStart := slices.SortedFunc(slices.Values(sources), func(a, b *source) int { return cmp.Compare(a.mint, b.mint) })
	var open []*source
	for _, s := range byStart {
		open = slices.DeleteFunc(open, func(o *source) bool { return o.maxt < s.mint })
		for _, o := range open {
			if (!s.overlapped || !o.overlapped) && s.rule.MayShareSeries(o.rule) && name(s) != name(o) {
				s.overlapped, o.overlapped = true, true
			}
		}
		open = append(open, s)
	}
	for _, s := range sources {
		if s.overlapped && !slices.Contains(rules, s.rule) {
			rules = append(rules, s.rule)
		}
	}
	if len(rules) == 0 && !labelled {
		return nil
	}
	covers := map[string]gapfill.Coverage{}
	for _, s := range byStart {
		covers[name(s)] = covers[name(s)].With(s.mint, s.maxt)
	}
	for _, s := range sources {
		s.covers = covers[s.scraper]
	}
	return rules
}

// compareScrapers orders parts by preference. It returns 0 for parts of one scraper.
func compareScrapers(a, b part) int {
	if order := cmp.Compare(a.replica, b.replica); order != 0 || a.selfLabelled && b.selfLabelled {
		return order
	}
	return cmp.Compare(a.scraper, b.scraper)
}

// replicated reports whether the parts of s may hold one scrape more than once.
func (s *series) replicated() bool {
	return len(s.parts) > 1 && slices.ContainsFunc(s.parts, func(p part) bool { return p.overlapped || p.selfLabelled }) &&
		slices.ContainsFunc(s.parts[1:], func(p part) bool { return compareScrapers(s.parts[0], p) != 0 })
}

// needs reports whether shards that lie outside the selection's range can change s.
func (s *series) needs(outside []*source) bool {
	if !slices.ContainsFunc(s.parts, func(p part) bool { return p.wide }) {
		return false
	} else if s.replicated() {
		return true
	}
	var near gapfill.Coverage
	for _, o := range outside {
		// Unless another scraper overlaps it, a shard's samples stay as they are.
		if slices.ContainsFunc(s.parts, func(p part) bool {
			return p.selfLabelled || (p.overlapped || o.overlapped) && p.rule.MayShareSeries(o.rule)
		}) {
			near = append(near, [2]int64{o.mint, o.maxt})
		}
	}
	if len(near) == 0 {
		return false
	}
	var m merger // which reports its error to the request
	first, last := gapfill.Widen(s.mint, s.maxt)
	m.reset(s.request, s.parts, first, last)
	return gapfill.Reaches(near, &m, s.mint, s.maxt, s.use())
}

// use says what the reader does with the samples of s.
func (s *series) use() gapfill.Use {
	switch s.function {
	case "rate", "increase":
		return gapfill.Use{Counter: true, RespaceFrom: 1}
	case "irate": // it needs only two samples, which a window of three intervals always has
		return gapfill.Use{Counter: true, RespaceFrom: s.window/3 + 1}
	case "resets":
		return gapfill.Use{Counter: true}
	case UnknownFunc: // counters are levelled, but keep the times of their scrapes
		name := s.Labels().Get(model.MetricNameLabel)
		if slices.Contains([]string{"_total", "_count", "_sum", "_bucket"}, name[max(strings.LastIndexByte(name, '_'), 0):]) ||
			s.Labels().Get(model.MetricTypeLabel) == string(model.MetricTypeCounter) {
			return gapfill.Use{Counter: true}
		}
	}
	return gapfill.Use{}
}

// replicaMerger iterates over a replicated series. It keeps its memory for the next series.
type replicaMerger struct {
	gapfill.Series
	reader *merger
	parts  []part
}

// merge reads the preferred scraper of s, and fills its gaps from each further one in turn.
func (m *replicaMerger) merge(s *series) chunkenc.Iterator {
	use := s.use()
	m.Reset(use)
	m.parts = append(m.parts[:0], s.parts...)
	slices.SortStableFunc(m.parts, compareScrapers)
	for _, p := range m.parts {
		if window := p.Resolution().Milliseconds(); window > 0 {
			m.NoteDownsampled(p.mint, p.maxt, window)
		}
	}
	first, last := gapfill.Widen(s.mint, s.maxt)
	for start, end := 0, 1; start < len(m.parts); end++ {
		if end < len(m.parts) && compareScrapers(m.parts[start], m.parts[end]) == 0 {
			continue
		}
		covers := m.parts[start].covers
		if m.parts[start].selfLabelled {
			covers = nil
		}
		m.reader.reset(s.request, m.parts[start:end], first, last)
		if m.Add(m.reader, covers); m.reader.err != nil {
			return m.reader // exhausted, with the error
		}
		start = end
	}
	if m.Merge(s.mint, s.maxt); m.Shifted || use.Counter && s.step-s.window > maxUnread {
		s.request.rangeDependent.Store(true)
	}
	return m
}
