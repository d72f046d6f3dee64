package peer

import (
	"context"
	"net/url"
	"path/filepath"
	"time"

	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/shardstore"
)

// Kind opens the descriptors of kind peer. It implements [shardstore.Kind].
type Kind struct{ now func() time.Time }

// NewKind returns a Kind that uses the clock now, or [time.Now] if now is nil.
func NewKind(now func() time.Time) *Kind {
	if now == nil {
		now = time.Now
	}
	return &Kind{now}
}

var peerKind = descriptor.Kind{Name: "peer", Traced: true, Labeled: true}

// DescriptorKinds returns the kind peer.
func (*Kind) DescriptorKinds() []descriptor.Kind { return []descriptor.Kind{peerKind} }

// Open reads the descriptor at path, without contacting the peer. The shard
// is a [*Group], for the dataset that is named like the descriptor's directory.
func (k *Kind) Open(_ context.Context, path string) (shardstore.Shard, error) {
	d, err := descriptor.Load(path, peerKind)
	if err != nil {
		return nil, err
	}
	g, err := newGroup(d, filepath.Base(filepath.Dir(path)), k.now)
	if err != nil {
		return nil, err
	}
	return g, nil
}

// NewGroup returns the group for a dataset of the node at address, without a descriptor
// file and without contacting the node. caFile may be empty. The group must be closed.
func NewGroup(name, address, caFile, dataset string) (*Group, error) {
	d, err := descriptor.New(name, peerKind, address)
	if err != nil {
		return nil, err
	}
	d.Trust(caFile)
	return newGroup(d, dataset, time.Now)
}

func newGroup(d *descriptor.Descriptor, dataset string, now func() time.Time) (*Group, error) {
	client, err := descriptor.NewClient(d)
	if err != nil {
		return nil, err
	}
	return (&Group{descriptor: d, node: client, now: now}).Sibling(dataset), nil
}

// Sibling returns the group for another dataset of the same node. The two share
// their connections.
func (g *Group) Sibling(dataset string) *Group {
	client := g.node.Under("/v1/datasets/" + url.PathEscape(dataset) + "/held")
	return &Group{descriptor: g.descriptor, node: g.node, client: client, now: g.now}
}
