package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/nodewire"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
)

var errNoCopy = errors.New("no other node has an up-to-date copy")

// standby is a piece of a copyable shard on another node, its owner. It is read from the
// owner and, if that fails, from one current copy after another. It is a [shardstore.Executor].
type standby struct {
	nodewire.RemoteShard
	shardstore.ExecutorReader // derives Scan and Count from the methods below

	node     *node
	owner    shardstore.Executor
	ownerErr error // set instead of owner if the owner is known to fail
}

func (n *node) standby(info shardstore.Info, owner shardstore.Executor, ownerErr error) *standby {
	s := &standby{RemoteShard: nodewire.RemoteShard{About: info}, node: n, owner: owner, ownerErr: ownerErr}
	s.ExecutorReader = shardstore.AsReader(s)
	return s
}

// Features are all, since each source is adapted: the owner and the copies may be on different releases.
func (s *standby) Features() shardstore.Features { return shardstore.AllFeatures }

func adapted(source shardstore.Executor) shardstore.Executor {
	return shardstore.Adapt(shardstore.AsReader(source))
}

func (s *standby) Aggregate(ctx context.Context, r shardstore.Request) (partials []agg.Partial, err error) {
	f := failover{standby: s}
	err = f.try(ctx, nil, func(source shardstore.Executor) (err error) {
		partials, err = adapted(source).Aggregate(ctx, r)
		return err
	})
	return partials, err
}

// Through returns the owner's executor for the time from this piece up to end, or nil if it has none. That
// executor has no standby, since a copy holds only one piece.
func (s *standby) Through(end span.Time) shardstore.Executor {
	if owner, ok := s.owner.(interface {
		Through(span.Time) shardstore.Executor
	}); ok {
		return owner.Through(end)
	}
	return nil
}

func (s *standby) Select(ctx context.Context, r shardstore.Request) (shardstore.Rows, error) {
	r.Need = min(r.Need, shardstore.NeedKeys) // a read resumes by key
	return &standbyRows{failover: failover{standby: s}, ctx: ctx, request: r, window: -1}, nil
}

// failover takes one read through the sources of a piece: the owner, then the copies.
type failover struct {
	standby *standby
	errs    error    // of the sources tried so far
	copy    *piece   // nil until etcd has confirmed that the copies are current
	holders []string // the nodes with a copy that haven't been tried
}

// try calls read with one source after another, until it succeeds. Failure is nil at the
// start of a read, and otherwise the error of the source that was being read.
func (f *failover) try(ctx context.Context, failure error, read func(shardstore.Executor) error) error {
	if failure = cmp.Or(failure, f.standby.ownerErr); failure == nil {
		failure = read(f.standby.owner)
	}
	for failure != nil && ctx.Err() == nil {
		if f.errs == nil { // it is the owner that has failed
			f.errs = failure
			failure = f.findCopies(ctx)
		}
		if failure != nil {
			f.errs = fmt.Errorf("%w; %v", f.errs, failure) //nolint:errorlint // the owner's error alone decides the HTTP status
		}
		if len(f.holders) == 0 {
			return cmp.Or(ctx.Err(), f.errs)
		}
		failure = f.tryNextCopy(ctx, read)
	}
	if failure != nil {
		return ctx.Err()
	}
	return nil
}

// findCopies finds the copies that include every change acknowledged so far, nearest
// first. If the dataset has no replicas, it finds none and returns nil.
func (f *failover) findCopies(ctx context.Context) error {
	n, c := f.standby.node, f.standby.node.c
	err := c.catchUp(ctx)
	ad := c.state.advert(n.id, n.dataset)
	switch {
	case ad.Replicas < 2:
		return nil
	case err != nil:
		return fmt.Errorf("its copies can't be checked for being up to date, because %w", err)
	case ad.revision == 0:
		return errors.New("its copies can't be checked for being up to date, because etcd has lost that node's list of shards")
	}
	if f.copy = ad.substitute(f.standby.About); f.copy != nil {
		f.holders = c.state.holdersOf(f.copy.ID)
	}
	if len(f.holders) == 0 {
		return errNoCopy
	}
	rank := func(id string) int {
		switch {
		case id == c.id:
			return 0
		case c.state.member(id).live:
			return 1
		}
		return 2
	}
	slices.SortStableFunc(f.holders, func(a, b string) int { return rank(a) - rank(b) })
	return nil
}

func (f *failover) tryNextCopy(ctx context.Context, read func(shardstore.Executor) error) error {
	holder := f.holders[0]
	f.holders = f.holders[1:]
	source, err := f.open(ctx, holder)
	if err != nil {
		return fmt.Errorf("the copy on node %s: %w", holder, err)
	}
	return read(source)
}

// open returns the copy that a node holds.
func (f *failover) open(ctx context.Context, holder string) (shardstore.Executor, error) {
	c, p := f.standby.node.c, f.copy
	if holder == c.id {
		d, err := c.copies.Dataset(ctx, p.ID)
		if err != nil {
			return nil, err
		}
		return localCopy{shardstore.Adapt(d.LocalReader(p.Origin, p.ID, p.Range.Span())), d}, nil
	}
	group, err := c.links.dataset(c.nodeURL(holder)+copiesRoute, p.ID)
	if err != nil {
		return nil, err
	}
	roster, err := withTimeout(ctx, etcdTimeout, func(ctx context.Context) (*shardstore.Roster, error) { return group.Roster(ctx, "") })
	if err != nil {
		return nil, err
	}
	for _, m := range roster.Members {
		if source, ok := m.Shard.(shardstore.Executor); m.Shard.Info().ID == p.ID && (ok || m.Err != nil) {
			return source, m.Err
		}
	}
	return nil, errors.New("it has been deleted")
}

// standbyRows are rows that continue from the next source when one fails. That source
// repeats the request, and the records that were already delivered are skipped.
type standbyRows struct {
	failover
	ctx     context.Context
	request shardstore.Request

	rows   shardstore.Rows // of the source being read, or nil
	window int             // of the last record delivered; -1 before the first
	last   shardstore.Key  // of that record
	done   bool
	err    error
}

func (r *standbyRows) Next() *shardstore.Record {
	var failure error
	for !r.done && r.err == nil {
		if r.rows == nil {
			r.err = r.try(r.ctx, failure, r.start)
		} else if record := r.rows.Next(); record == nil {
			failure = r.rows.Err()
			r.Close()
			r.done = failure == nil
		} else if window := r.rows.Window(); cmp.Or(window-r.window, record.Key().Compare(r.last)) > 0 {
			r.window, r.last = window, record.Key()
			return record
		}
	}
	return nil
}

func (r *standbyRows) start(source shardstore.Executor) error {
	rows, err := adapted(source).Select(r.ctx, r.request)
	if err == nil {
		r.rows = rows
	}
	return err
}

func (r *standbyRows) Window() int { return r.window }
func (r *standbyRows) Err() error  { return r.err }

func (r *standbyRows) Close() {
	if r.rows != nil {
		r.rows.Close()
	}
	r.rows, r.done = nil, true
}
