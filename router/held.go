package router

import (
	"context"
	"fmt"
	"hash/fnv"
	"slices"
	"strconv"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/shardstore"
)

// Holdings is what this node holds of a dataset itself, for other nodes to read.
// It leaves out what it has from them, so nodes that name each other don't loop.
type Holdings struct {
	Version string // changes when a piece comes, goes, or changes its range or fields
	Origin  string // the one that this node writes, if any
	Node    string // differs between any two routers that are open
	Pieces  []HeldPiece
	Notices []shardstore.Notice // what this node's own replies would say

	// The settings of dataset.yaml that concern copies. Only [Dataset.Offer] tells them.
	Replicas  int
	Retention time.Duration
}

// HeldPiece is a piece of a shard. Its Range is the piece's.
type HeldPiece struct {
	shardstore.Info
	Name, State string
	Err         error // why it can't be read
	// Whole says that a copy of the sealed shard would answer as this node does, which
	// it doesn't while late changes wait in the overlay. Only [Dataset.Offer] sets it.
	Whole bool
}

func (v *view) heldPiece(p *piece) HeldPiece {
	info := v.info(p.entry)
	info.Range, info.Reach = p.Range, v.reach(p.entry)
	return HeldPiece{Info: info, Name: p.name, State: p.state(), Err: p.err}
}

// localView pins the view without other nodes' shards.
func (d *Dataset) localView() (*view, error) {
	v, err := d.view()
	if err != nil {
		return nil, err
	}
	defer v.release()
	return v.withoutGroups(), nil
}

// withoutGroups pins v less other nodes' shards.
func (v *view) withoutGroups() *view {
	v.retain()
	if len(v.rosters) == 0 {
		return v
	}
	v.localOnce.Do(func() {
		in := v.content
		in.nodes = nil
		in.entries = slices.DeleteFunc(slices.Clone(in.entries), func(e *entry) bool { _, group := v.rosters[e]; return group })
		v.local = newLayout(in, v.head)
		v.local.release() // v keeps all that it would
	})
	local := &view{layout: v.local, head: v.head}
	local.free = v.release
	return local
}

// Holdings returns what this node holds, without the pieces if its version is
// the known one.
func (d *Dataset) Holdings(known string) (Holdings, error) {
	v, err := d.localView()
	if err == nil {
		v, err = d.withUnknown(d.ctx, v, span.All(), nil)
	}
	if err != nil {
		return Holdings{}, err
	}
	defer v.release()
	return d.holdingsIn(v, known), nil
}

// ownHoldings is [Dataset.Holdings], whether or not the cluster has been told of them.
func (d *Dataset) ownHoldings(known string) (Holdings, error) {
	v, err := d.localView()
	if err != nil {
		return Holdings{}, err
	}
	defer v.release()
	return d.holdingsIn(v, known), nil
}

func (d *Dataset) holdingsIn(v *view, known string) Holdings {
	h := d.heldVersion(v)
	if h.Version != known {
		h.Notices = slices.Clone(v.notices)
		for _, p := range v.pieces {
			h.Pieces = append(h.Pieces, v.heldPiece(p))
		}
	}
	return h
}

// HeldVersion returns the [Holdings] without their pieces.
func (d *Dataset) HeldVersion() (Holdings, error) {
	v, err := d.localView()
	if err != nil {
		return Holdings{}, err
	}
	defer v.release()
	return d.heldVersion(v), nil
}

func (d *Dataset) heldVersion(v *view) Holdings {
	h, fields := Holdings{Node: d.router.node}, 0
	if v.home != nil {
		h.Origin, fields = v.home.origin, len(v.head.Info().Fields)
	}
	h.Version = h.Node + "-" + v.fingerprint() + "-" + strconv.Itoa(fields)
	return h
}

// Held returns the reader behind a piece of [Holdings], for another node. It is also
// a [shardstore.Batcher].
//
// For this node's own origin it reads whichever shards cover the time by then, so it
// outlives rollovers, and fails with [ErrNotFound] once a shard has been removed from
// the piece's range. For another origin it fails so once the shard with that id is gone.
func (d *Dataset) Held(origin, id string, piece span.Range) shardstore.Reader {
	return &heldReader{d, origin, id, piece}
}

type heldReader struct {
	d          *Dataset
	origin, id string
	piece      span.Range
}

func (h *heldReader) view() (*view, error) {
	v, err := h.d.localView()
	if err != nil {
		return nil, err
	}
	there := v.shardIDs()[h.id]
	if v.home != nil && v.home.origin == h.origin {
		there = !slices.ContainsFunc(v.removed, h.piece.Overlaps)
	}
	if there && v.holds != holdsMetrics {
		return v, nil
	}
	v.release()
	return nil, classed.Errorf(ErrNotFound, "dataset %q has no records in a shard with the id %q", h.d.name, h.id)
}

// Scan yields the origin's records that q matches.
func (h *heldReader) Scan(ctx context.Context, q shardstore.Query) shardstore.Iterator {
	v, err := h.view()
	if err != nil {
		return &Rows{err: err}
	}
	defer v.release()
	if q.From.ID != "" { // which the rows compare with
		q.Need = min(q.Need, shardstore.NeedKeys)
	}
	chains := v.originChain(h.origin, stabOf(q.EndsAfter, q.StartsBefore))
	bounds := Query{Range: span.Range{Start: q.EndsAfter, End: q.StartsBefore}, Where: q.Where, need: q.Need}
	rows, err := v.rows(ctx, chains, bounds, position{Key: q.From})
	if err != nil {
		return &Rows{err: err}
	}
	return rows
}

// Count counts what Scan would yield.
func (h *heldReader) Count(ctx context.Context, q shardstore.Query) (int64, error) {
	if q.From.ID != "" {
		return shardstore.Drain(h.Scan(ctx, q))
	}
	w := shardstore.Window{From: q.From.Start, StartsBefore: q.StartsBefore, EndsAfter: q.EndsAfter}
	counts, err := h.CountEach(ctx, shardstore.Batch{Windows: []shardstore.Window{w}, Where: q.Where})
	if err != nil {
		return 0, err
	}
	return counts[0], nil
}

// CountEach counts for each window.
func (h *heldReader) CountEach(ctx context.Context, b shardstore.Batch) ([]int64, error) {
	v, err := h.view()
	if err != nil {
		return nil, err
	}
	defer v.release()
	counts, _, err := v.countAdded(ctx, asking{windows: b.Windows, where: b.Where, origin: h.origin})
	return counts, err
}

// ScanEach visits the records of one window after the other, within the limits on a batch.
func (h *heldReader) ScanEach(ctx context.Context, b shardstore.Batch, visit func(int, *shardstore.Record)) error {
	v, err := h.view()
	if err != nil {
		return err
	}
	defer v.release()
	results, _, err := v.collect(ctx, asking{windows: b.Windows, where: b.Where, origin: h.origin}, b.Need != shardstore.NeedAll)
	for i, records := range results {
		for j := range records {
			visit(i, &records[j])
		}
	}
	return err
}

// digest sums up what other nodes know of the pieces.
func (l *layout) digest() string {
	sum := fnv.New64a()
	for _, p := range l.pieces {
		info := p.described()
		fmt.Fprintln(sum, info.ID, int64(p.Start), int64(p.End), int64(info.Reach.Start), int64(info.Reach.End), len(info.Fields), p.err == nil)
	}
	for _, n := range l.notices {
		fmt.Fprintln(sum, n.Range, n.Text)
	}
	return strconv.FormatUint(sum.Sum64(), 36)
}

func (l *layout) idSet() map[string]bool {
	ids := make(map[string]bool, len(l.pieces))
	for _, p := range l.pieces {
		ids[p.info.ID] = true
	}
	return ids
}
