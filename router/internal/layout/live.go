package layout

import (
	"cmp"
	"context"
	"maps"
	"reflect"
	"slices"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// refreshTimeout bounds how long a store that hangs delays a scan or a read.
const refreshTimeout = 2 * time.Second

// liveState is what a live shard or a group answered when it was last asked.
type liveState struct {
	discovered atomic.Pointer[span.Range]
	info       atomic.Pointer[shardstore.Info]
	roster     atomic.Pointer[Roster]
	err        atomic.Pointer[error]
	timedOut   atomic.Bool
}

// Refresh asks a live shard for its range, or a group for its roster, and reports whether
// the layout must be rebuilt. Unless full is set, a quick check for changes is enough.
func (e *Entry) Refresh(ctx context.Context, full bool, log hclog.Logger) (changed bool) {
	call, cancel := context.WithTimeout(ctx, refreshTimeout)
	defer cancel()
	var err error
	switch shard := e.Shard.(type) {
	case shardstore.Group:
		changed, err = e.refreshRoster(call, shard, full)
	case shardstore.Live:
		changed, err = e.refreshRange(call, shard, full)
	}
	if ctx.Err() != nil { // the caller gave up, which says nothing about the store
		return changed
	}
	e.live.timedOut.Store(err != nil && call.Err() != nil)
	failedBefore := e.Health() != nil
	if err == nil {
		e.live.err.Store(nil)
	} else if e.live.err.Swap(&err) == nil {
		log.Warn("can't ask a store what it holds", "name", e.Name, "error", err)
	}
	return changed || failedBefore != (err != nil) // the notices depend on the health
}

func (e *Entry) refreshRange(ctx context.Context, shard shardstore.Live, full bool) (changed bool, _ error) {
	ask := shard.Discover
	if probed, ok := shard.(shardstore.Probed); ok && !full {
		ask = probed.Probe
	}
	found, err := ask(ctx)
	if err != nil {
		return false, err
	}
	before, old := e.Latest(), e.live.discovered.Swap(&found)
	info := e.Shard.Info()
	info.ID, info.Origin, info.GlobalID = e.Info.ID, e.Info.Origin, e.Info.GlobalID // the router may have changed them
	info.Labels = e.PlacedLabels(info.Labels.Assuming(before.Labels))
	e.live.info.Store(&info)
	return old == nil || *old != found || info.Reach != before.Reach || !info.Labels.Equal(before.Labels) ||
		info.Coverage.OrAll() != before.Coverage.OrAll() || choiceChanged(before, e.Latest()) || valuesChanged(before, e.Latest()), nil
}

// valuesChanged reports whether the types of a store's fields must be found again.
func valuesChanged(before, after *shardstore.Info) bool {
	return !SameSchema(before.Schema, after.Schema) ||
		after.Schema == nil && !after.Metrics && (before.Records != after.Records || !slices.Equal(before.Fields, after.Fields))
}

// SameSchema reports whether two schemas are equal. Either may be nil.
func SameSchema(a, b *expr.Schema) bool {
	return a == b || a != nil && b != nil && slices.Equal(a.Fields, b.Fields) && reflect.DeepEqual(a.Names, b.Names)
}

// Assume gives a live shard or a group that hasn't answered yet the range, the reach, the
// coverage and the external labels that it had before a restart or an edit.
func (e *Entry) Assume(known shardstore.Info) {
	if e.live.discovered.CompareAndSwap(nil, &known.Range) {
		info := e.Info
		info.Reach, info.Coverage, info.Labels = known.Reach, known.Coverage, info.Labels.Assuming(known.Labels)
		e.live.info.Store(&info)
	}
}

// Latest returns the Info as of the last refresh.
func (e *Entry) Latest() *shardstore.Info { return cmp.Or(e.live.info.Load(), &e.Info) }

// Health returns the error of the last refresh of e, or of the node that e is on.
func (e *Entry) Health() error {
	if e.Remote() {
		e = e.remote.group
	}
	if err := e.live.err.Load(); err != nil {
		return *err
	}
	return nil
}

// Stalled reports whether e, or the node that it is on, was too slow for the last refresh or for a read since.
func (e *Entry) Stalled() bool {
	return e.live.timedOut.Load() || e.Remote() && e.remote.group.live.timedOut.Load()
}

// NoteStall records that e was too slow for a read. Only a shard that is refreshed keeps that, until it next answers.
func (e *Entry) NoteStall() {
	if _, live := e.Shard.(shardstore.Live); live || e.Remote() {
		e.live.timedOut.Store(true)
	}
}

// Discovered returns the range that a live shard has last reported, or all time.
func (e *Entry) Discovered() span.Range {
	if found := e.live.discovered.Load(); found != nil {
		return *found
	}
	return span.All()
}

// Envelope returns a range that contains what e covers, now and later, as far as is known.
func (e *Entry) Envelope() span.Range { return e.Info.Range.Intersect(e.Discovered()) }

// rangeAt returns the time that e covers at the moment now.
func (e *Entry) rangeAt(now time.Time) span.Range {
	if live, ok := e.Shard.(shardstore.Live); ok {
		return e.Envelope().Intersect(live.Stated(now))
	}
	return e.Info.Range
}

// moved reports whether a stated range has moved with the clock since l was built.
func (l *Layout) moved(now time.Time) bool {
	return !now.Equal(l.Now) && slices.ContainsFunc(l.Live, func(e *Entry) bool { return e.rangeAt(now) != e.rangeAt(l.Now) })
}

// Backends returns the entries that must be asked what they hold: live shards and groups.
func (l *Layout) Backends() []*Entry {
	return slices.AppendSeq(slices.Clone(l.Live), maps.Keys(l.Rosters))
}
