package promproxy

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

// This file tells the client what it means that downsampled blocks answer. The layout chooses
// those blocks, and each block turns its aggregates into samples.

// needRaw are the functions that depend on how the samples within a window differ.
var needRaw = []string{"changes", "idelta", "mad_over_time", "quantile_over_time", "stddev_over_time", "stdvar_over_time"}

// downsampledSources returns the downsampled shards that a selector reads, each with the time that it reads.
func (r *Request) downsampledSources(mint, maxt int64, matchers []*labels.Matcher) (sources []router.Source) {
	if !r.snapshot.Downsampled() {
		return nil
	}
	read := metrics.Range(mint, maxt)
	for _, s := range r.snapshot.Stab(read) {
		if s.Range = s.Range.Intersect(read); s.Resolution() > 0 && s.Err == nil && !s.Range.Empty() && s.Rule().Admits(matchers) {
			sources = append(sources, s)
		}
	}
	return sources
}

// checkResolution fails if a selector reads aggregates from which its function's value can't be told.
func (r *Request) checkResolution(hints storage.SelectHints, matchers []*labels.Matcher) error {
	if hints.Range == 0 || !slices.Contains(needRaw, hints.Func) {
		return nil
	}
	for _, s := range r.downsampledSources(hints.Start, hints.End, matchers) {
		return fmt.Errorf("%s needs raw samples, but from %s to %s the block %s answers, which is downsampled to %s: "+
			"query another time, or apply it to the averages with a subquery, as in [1d:%[5]s]", hints.Func, s.Range.Start, s.Range.End, s.Name, model.Duration(s.Resolution()))
	}
	return nil
}

// resolutionsRead is how the selectors of a request read the blocks of each resolution.
type resolutionsRead map[time.Duration]resolutionRead

type resolutionRead struct {
	hull                      span.Range
	shortRange, shortLookback bool
}

// add records what a selector reads. Path is its ancestors, and a lookback of zero is unknown.
func (all resolutionsRead) add(sources []router.Source, path []parser.Node, lookback time.Duration) {
	var innermost time.Duration
	for _, ancestor := range path {
		switch n := ancestor.(type) {
		case *parser.MatrixSelector:
			innermost, lookback = n.Range, 0
		case *parser.SubqueryExpr:
			innermost = n.Range
		}
	}
	for _, s := range sources {
		read := all[s.Resolution()]
		read.hull = read.hull.Hull(s.Range)
		read.shortRange = read.shortRange || innermost > 0 && innermost < 2*s.Resolution()
		read.shortLookback = read.shortLookback || lookback > 0 && lookback < DefaultLookback
		all[s.Resolution()] = read
	}
}

// warnOfResolutions adds one notice for each resolution. Unlike a shard's warning, it doesn't keep the answer out of the cache.
func (r *Request) warnOfResolutions(all resolutionsRead) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for resolution, read := range all {
		text := fmt.Sprintf("between %s and %s, the answer comes from blocks that are downsampled to a resolution of %s, so it is approximate",
			read.hull.Start, read.hull.End, model.Duration(resolution))
		if read.shortRange {
			text += fmt.Sprintf(". They have one value every %s, so a shorter range is mostly empty, and rate needs two values: use a range of %s or more",
				model.Duration(resolution), model.Duration(4*resolution))
		}
		if read.shortLookback {
			text += fmt.Sprintf(". The look-back is too short to find their values at every step: set lookback_delta=%s", model.Duration(DefaultLookback))
		}
		r.notices.Add(errors.New(text))
	}
}

// noteRemoteRead does for a selector of a remote read what a query does for each of its own.
func (r *Request) noteRemoteRead(hints storage.SelectHints, matchers []*labels.Matcher) error {
	if hints.Func != labelsOnly && !r.held { // a peer warns by the resolutions in the roster
		read := resolutionsRead{}
		read.add(r.downsampledSources(hints.Start, hints.End, matchers), nil, 0)
		r.warnOfResolutions(read)
	}
	return r.checkResolution(hints, matchers)
}
