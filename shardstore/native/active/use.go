package active

import (
	"context"

	"github.com/dgraph-io/badger/v4"

	"github.com/timesplice/timesplice/shardstore"
)

// use returns v's transaction, which is good until release is called.
func (v *View) use(context.Context) (txn *badger.Txn, release func(), err error) {
	return v.txn, func() {}, nil
}

// scan is [table.scan] within a use, which lasts until the cursor is closed.
func (v *View) scan(ctx context.Context, t *table, q shardstore.Query) *cursor {
	if !t.mayHold(&q) {
		return t.scan(ctx, nil, q)
	}
	txn, release, err := v.use(ctx)
	if err != nil {
		return &cursor{q: q, err: err}
	}
	c := t.scan(ctx, txn, q)
	c.release = release
	return c
}

// get is [table.get] within a use.
func (v *View) get(ctx context.Context, t *table, k shardstore.Key) (*Change, error) {
	if int64(k.Start) < t.First || int64(k.Start) > t.Last {
		return nil, nil
	}
	txn, release, err := v.use(ctx)
	if err != nil {
		return nil, err
	}
	defer release()
	return t.get(txn, k)
}
