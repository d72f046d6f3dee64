package router

import (
	"context"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
)

// checker is a [Cluster] that can tell what an answer may lack. It describes that as
// pieces whose Err says why.
type checker interface {
	// UnknownNodes returns a piece if there may be nodes that Nodes doesn't list.
	UnknownNodes(ctx context.Context) []HeldPiece
	// Unadvertised returns the time in r that this node holds, and that the others
	// wouldn't miss if it died. It first tries to tell them.
	Unadvertised(ctx context.Context, dataset string, r span.Range, holdings func(known string) (Holdings, error)) ([]HeldPiece, error)
	// AllDatasets is Datasets, but fails if there may be more.
	AllDatasets(ctx context.Context) ([]string, error)
}

// allElsewhere returns the datasets that other nodes hold, and an error if there may be more.
func (r *Router) allElsewhere(ctx context.Context) ([]string, error) {
	c, ok := r.opts.Cluster.(checker)
	if !ok {
		return r.elsewhere(ctx), nil
	}
	names, err := c.AllDatasets(ctx)
	return validNames(names), err
}

// unknownNodes must be called before [Dataset.meetNodes], since it may learn of nodes.
func (d *Dataset) unknownNodes(ctx context.Context) []HeldPiece {
	if c, ok := d.router.opts.Cluster.(checker); ok {
		return c.UnknownNodes(ctx)
	}
	return nil
}

// withUnknown takes over v, and returns a view for one read of r. That view fails the
// unknown pieces, and the time that this node hasn't advertised.
func (d *Dataset) withUnknown(ctx context.Context, v *view, r span.Range, unknown []HeldPiece) (*view, error) {
	c, ok := d.router.opts.Cluster.(checker)
	if !ok {
		return v, nil
	}
	unadvertised, err := c.Unadvertised(ctx, d.name, r, d.ownHoldings)
	if err != nil {
		v.release()
		return nil, err
	}
	if unknown = append(unknown, unadvertised...); len(unknown) == 0 {
		return v, nil
	}
	in := v.content
	in.entries = slices.Clone(in.entries)
	for _, p := range unknown {
		// As another node's shard, it keeps the read away from the result cache.
		away := &remote{group: new(entry), state: StateExternal, since: span.Min}
		in.entries = append(in.entries, &entry{name: p.Name, info: p.Info, err: p.Err, remote: away})
	}
	failing := &view{layout: newLayout(in, v.head), head: v.head}
	failing.external = true
	failing.free = func() {
		failing.layout.release()
		v.release()
	}
	return failing, nil
}
