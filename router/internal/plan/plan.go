// Package plan finds the optimal cuts for the records of a dataset.
//
// The first plan reads every record's extent. If all shards are native and local, and the
// extents fit in memory, they are kept in an index that writes update, so later plans read no
// records. Any other change to the records, such as a shard dropped in, discards the index.
// A plan by start, by bytes or within a range reads its records each time.
package plan

import (
	"context"
	"sync"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/query"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/splitplan"
)

const (
	// IndexBytes is the memory of a record while the index is being built.
	IndexBytes = 40
	// minDiskBytes is the least memory for planning on disk.
	minDiskBytes = 256 << 10
	// maxMoves bounds the memory of an index that no plan uses any more.
	maxMoves = 1 << 20
)

// Pool is the memory for planning, which the datasets of a router share.
type Pool struct {
	memory  int64
	tempDir string

	mu      sync.Mutex
	indexed map[*Planner]struct{} // those that may have an index
}

// NewPool returns a pool of that many bytes. Larger plans use files in tempDir.
func NewPool(memory int64, tempDir string) *Pool {
	return &Pool{memory: memory, tempDir: tempDir, indexed: map[*Planner]struct{}{}}
}

// Planner plans for one dataset.
type Planner struct {
	pool  *Pool
	views *layout.Publisher
	turn  chan struct{} // holds a token during a plan

	mu    sync.Mutex // never held during I/O
	index *extentIndex
}

// extentIndex is the extents of all records. Writes only queue their moves, and a plan applies them.
type extentIndex struct {
	revision int // of the views that it describes
	bytes    int64
	pending  []Move
	tree     *splitplan.Tree // guarded by the planner's turn
}

// Move is the extent of a key before and after a write. Either may be empty.
type Move struct{ From, To span.Range }

// NewPlanner returns the planner for a dataset.
func (p *Pool) NewPlanner(views *layout.Publisher) *Planner {
	return &Planner{pool: p, views: views, turn: make(chan struct{}, 1)}
}

// TakeTurn waits until no other plan of the dataset is being made, and returns the memory that
// the caller's plan may use. The caller must call done.
func (p *Planner) TakeTurn(ctx context.Context) (memory int64, done func(), err error) {
	select {
	case p.turn <- struct{}{}:
		return min(p.pool.memory, max(quota.From(ctx).Limit()/2, minDiskBytes)), func() { <-p.turn }, nil
	case <-ctx.Done():
		return 0, nil, ctx.Err()
	}
}

// With calls use with the records that reader gives and opts count. It may call it again, if the
// first view turns out to be out of date.
func (p *Planner) With(ctx context.Context, reader *query.Reader, opts Options, use func(Extents) error) error {
	if err := opts.Goal.Check(); err != nil {
		return classed.Errorf(classed.ErrInvalid, "%w", err)
	}
	memory, done, err := p.TakeTurn(ctx)
	if err != nil {
		return err
	}
	defer done()
	whole := !opts.ByStart && opts.Goal.MaxBytes == 0 && opts.within() == span.All()
	return reader.Read(ctx, opts.within(), func(v *layout.View) error {
		notices := v.NoticesIn(opts.within())
		if whole && !v.External && len(v.Rosters) == 0 && maxRecords(v)*IndexBytes <= memory {
			tree, err := p.currentTree(ctx, reader)
			if err != nil {
				return err
			}
			return use(noticed{indexed{tree}, notices})
		}

		extents := splitplan.NewBuilder(ctx, memory, p.pool.tempDir)
		defer extents.Close()
		q, each := query.Query{Ranges: []span.Range{opts.within()}, Need: shardstore.NeedTimes}, RecordBytes(opts.Goal.MaxBytes > 0)
		if opts.Goal.MaxBytes > 0 {
			q.Need = shardstore.NeedAll
		}
		meter, used := quota.NewMeter(ctx), int64(0)
		err := reader.ForEach(ctx, v, q, func(r *shardstore.Record) error {
			used = min(used+each, memory)
			if err := meter.Reach(used); err != nil {
				return err
			}
			return opts.Add(extents, r)
		})
		if err != nil {
			return err
		}
		return use(noticed{extents, notices})
	})
}

// RecordBytes returns the memory that a plan needs for each record.
func RecordBytes(byBytes bool) int64 {
	if byBytes {
		return 3 * IndexBytes
	}
	return IndexBytes
}

// maxRecords returns an upper bound on the number of records.
func maxRecords(v *layout.View) (n int64) {
	for _, p := range v.Pieces {
		n += v.Info(p.Entry).Records
	}
	if v.Active != nil {
		late, _ := v.Active.Overlay()
		n += late
	}
	return n
}

// currentTree brings the index up to date, or builds it.
func (p *Planner) currentTree(ctx context.Context, reader *query.Reader) (*splitplan.Tree, error) {
	// The lock keeps writes from being published between the view and the queue of moves.
	p.mu.Lock()
	all := p.views.PinAsIs()
	defer all.Release()
	if all.Err != nil {
		p.mu.Unlock()
		return nil, all.Err
	}
	if p.index == nil || p.index.revision != all.Revision {
		p.index = &extentIndex{revision: all.Revision, bytes: maxRecords(all) * IndexBytes}
	}
	index, moves := p.index, p.index.pending
	index.pending = nil
	p.mu.Unlock()
	if index.tree != nil {
		index.apply(moves)
		return index.tree, nil
	}

	v := all.LocalOnly()
	defer v.Release()
	var extents []span.Range
	err := quota.From(ctx).Hold(index.bytes)
	if err == nil {
		p.pool.makeRoom(p, index.bytes)
		extents = make([]span.Range, 0, maxRecords(v))
		err = reader.ForEach(ctx, v, query.Query{Ranges: []span.Range{span.All()}, Need: shardstore.NeedTimes}, func(r *shardstore.Record) error {
			extents = append(extents, r.Extent())
			return nil
		})
	}
	if err != nil {
		p.Discard()
		return nil, err
	}
	index.tree = splitplan.NewTree(extents)
	return index.tree, nil
}

// apply inserts first, since a later move may delete what an earlier one adds.
func (x *extentIndex) apply(moves []Move) {
	var deleted, inserted []span.Range
	for _, m := range moves {
		if !m.From.Empty() {
			deleted = append(deleted, m.From)
		}
		if !m.To.Empty() {
			inserted = append(inserted, m.To)
		}
	}
	x.tree.Insert(inserted...)
	x.tree.Delete(deleted...)
}

// makeRoom discards the indexes of other datasets until one of that size fits.
func (p *Pool) makeRoom(planner *Planner, bytes int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.indexed, planner)
	room := p.memory - bytes
	for other := range p.indexed {
		other.mu.Lock()
		if other.index != nil && other.index.bytes <= room {
			room -= other.index.bytes
		} else {
			other.index = nil
			delete(p.indexed, other)
		}
		other.mu.Unlock()
	}
	p.indexed[planner] = struct{}{}
}

// Indexed reports whether there is an index, for which a write should find its moves.
func (p *Planner) Indexed() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.index != nil
}

// Wrote queues the moves of a write, and calls publish in the same step. If the moves are
// nil, they are unknown, and the index is discarded.
func (p *Planner) Wrote(moves []Move, publish func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if x := p.index; x != nil && moves != nil && len(x.pending) <= maxMoves && x.revision == p.views.Peek().Revision {
		x.pending = append(x.pending, moves...)
	} else {
		p.index = nil
	}
	publish()
}

// Discard frees the index.
func (p *Planner) Discard() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.index = nil
}
