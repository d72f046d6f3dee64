package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/timesplice/timesplice/internal/format/nodewire"
	"github.com/timesplice/timesplice/shardstore"
)

var (
	errStale  = errors.New("its copies may lack a late change")
	errNoCopy = errors.New("there is no current copy")
)

// standby is a piece of a sealed shard on another node. It is read there, and if
// that fails, from one current copy after another.
type standby struct {
	nodewire.RemoteShard
	node  *node
	owner shardstore.Reader // nil if it is known not to answer
	why   error             // set if owner isn't
}

func (n *node) standby(info shardstore.Info, owner shardstore.Reader, why error) *standby {
	return &standby{nodewire.RemoteShard{About: info}, n, owner, why}
}

// failover is one read's way through the places that have a piece.
type failover struct {
	*standby
	faults  error
	copy    *piece // nil until etcd has vouched for one
	holders []string
}

// first returns where to read first.
func (f *failover) first(ctx context.Context) (shardstore.Reader, error) {
	if f.owner != nil {
		return f.owner, nil
	}
	return f.next(ctx, f.why)
}

// next returns where to read after a failure, or else all that has gone wrong.
func (f *failover) next(ctx context.Context, failure error) (shardstore.Reader, error) {
	if f.copy == nil && ctx.Err() == nil {
		f.faults = failure
		if failure = f.vouch(ctx); f.copy == nil && failure == nil {
			return nil, f.faults // the dataset has no replicas
		}
	}
	for ctx.Err() == nil {
		if failure != nil {
			f.faults = fmt.Errorf("%w; %v", f.faults, failure) //nolint:errorlint // the first fault gives the status
		}
		if len(f.holders) == 0 {
			return nil, f.faults
		}
		holder := f.holders[0]
		f.holders = f.holders[1:]
		reader, err := f.open(ctx, holder)
		if err == nil {
			return reader, nil
		}
		failure = fmt.Errorf("the copy on node %s: %w", holder, err)
	}
	return nil, ctx.Err()
}

// vouch finds the copies that lack no change acknowledged before this moment.
func (f *failover) vouch(ctx context.Context) error {
	c, n := f.node.c, f.node
	err := c.catchUp(ctx)
	ad := c.known.advert(n.id, n.dataset)
	switch {
	case ad.Replicas < 2:
		return nil
	case err != nil:
		return fmt.Errorf("no copy is known to be current, since %w", err)
	case ad.revision == 0:
		return errors.New("no copy is known to be current, since etcd has lost the list of the node's shards")
	}
	if f.copy = ad.standIn(f.About); f.copy == nil {
		return errNoCopy
	}
	rank := func(id string) int {
		switch {
		case id == c.id:
			return 0
		case c.known.member(id).live:
			return 1
		}
		return 2
	}
	f.holders = c.known.holdersOf(f.copy.ID)
	slices.SortStableFunc(f.holders, func(a, b string) int { return rank(a) - rank(b) })
	if len(f.holders) == 0 {
		return errNoCopy
	}
	return nil
}

// open returns a reader of a node's copy.
func (f *failover) open(ctx context.Context, holder string) (shardstore.Reader, error) {
	c, p := f.node.c, f.copy
	if holder == c.id {
		d, err := c.copies.Dataset(ctx, p.ID)
		if err != nil {
			return nil, err
		}
		return d.Held(p.Origin, p.ID, p.Range.Span()), nil
	}
	ctx, cancel := context.WithTimeout(ctx, etcdTimeout)
	defer cancel()
	peer, err := c.connect(c.route(holder)+copiesRoute, p.ID)
	if err != nil {
		return nil, err
	}
	roster, err := peer.Roster(ctx, "")
	if err != nil {
		return nil, err
	}
	for _, m := range roster.Members {
		if reader, ok := m.Shard.(shardstore.Reader); m.Shard.Info().ID == p.ID && (ok || m.Err != nil) {
			return reader, m.Err
		}
	}
	return nil, errors.New("it is gone")
}

// try calls read with one place after another, until it succeeds.
func (s *standby) try(ctx context.Context, read func(shardstore.Reader) error) error {
	f := failover{standby: s}
	reader, err := f.first(ctx)
	for err == nil {
		if err = read(reader); err == nil {
			break
		}
		reader, err = f.next(ctx, err)
	}
	return err
}

func (s *standby) Count(ctx context.Context, q shardstore.Query) (n int64, err error) {
	err = s.try(ctx, func(reader shardstore.Reader) (err error) {
		n, err = reader.Count(ctx, q)
		return err
	})
	return n, err
}

func (s *standby) CountEach(ctx context.Context, b shardstore.Batch) (counts []int64, err error) {
	err = s.try(ctx, func(reader shardstore.Reader) (err error) {
		counts, err = shardstore.CountEach(ctx, reader, b)
		return err
	})
	return counts, err
}

func (s *standby) ScanEach(ctx context.Context, b shardstore.Batch, visit func(int, *shardstore.Record)) error {
	b.Need = min(b.Need, shardstore.NeedKeys)
	last := make([]shardstore.Key, len(b.Windows)) // visited; no record has an empty id
	return s.try(ctx, func(reader shardstore.Reader) error {
		return shardstore.ScanEach(ctx, reader, b, func(i int, r *shardstore.Record) {
			if last[i].ID == "" || r.Key().Compare(last[i]) > 0 {
				last[i] = r.Key()
				visit(i, r)
			}
		})
	})
}

func (s *standby) Scan(ctx context.Context, q shardstore.Query) shardstore.Iterator {
	q.Need = min(q.Need, shardstore.NeedKeys) // to resume by
	return &relay{failover: failover{standby: s}, ctx: ctx, query: q}
}

// relay is a scan that another place takes over where it broke off.
type relay struct {
	failover
	ctx   context.Context
	query shardstore.Query
	it    shardstore.Iterator // nil before the first record and after the last
	last  shardstore.Key
	done  bool
	err   error
}

func (r *relay) Next() *shardstore.Record {
	if r.it == nil && !r.done {
		r.resume(r.first(r.ctx))
	}
	for r.it != nil {
		if record := r.it.Next(); record != nil {
			r.last = record.Key()
			return record
		}
		err := r.it.Err()
		r.Close()
		if err != nil {
			r.resume(r.next(r.ctx, err))
		}
	}
	return nil
}

func (r *relay) resume(reader shardstore.Reader, err error) {
	r.done, r.err = true, err
	if err != nil {
		return
	}
	if r.last.ID != "" {
		r.query.From = shardstore.Key{Start: r.last.Start, ID: r.last.ID + "\x00"}
	}
	r.it = reader.Scan(r.ctx, r.query)
}

func (r *relay) Err() error { return r.err }

func (r *relay) Close() {
	if r.it != nil {
		r.it.Close()
	}
	r.it, r.done = nil, true
}
