package cluster

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/nodewire"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

// breakingOwner fails after it has delivered some records.
type breakingOwner struct {
	shardstore.Executor
	shardstore.Rows
	left int
}

func (o *breakingOwner) Select(ctx context.Context, r shardstore.Request) (_ shardstore.Rows, err error) {
	o.Rows, err = o.Executor.Select(ctx, r)
	return o, err
}

func (o *breakingOwner) Next() *shardstore.Record {
	if o.left--; o.left < 0 {
		return nil
	}
	return o.Rows.Next()
}

func (o *breakingOwner) Err() error { return shardstore.ErrRemote }

func TestReadContinuesFromACopy(t *testing.T) {
	c := New(Options{})
	c.id = "self"
	var err error
	if c.copies, err = router.Open(t.TempDir(), router.Options{}); err != nil {
		t.Fatal(err)
	}
	defer c.copies.Close()
	_, err = c.copies.Import(t.Context(), "s", func(yield func(*shardstore.Record) bool) {
		for i := 0; i < 6 && yield(&shardstore.Record{ID: fmt.Sprint(i), Start: span.Time(i / 2), End: 9}); i++ {
			continue
		}
	}, router.ImportOptions{})
	d, openErr := c.copies.Dataset(t.Context(), "s")
	if err := errors.Join(err, openErr); err != nil {
		t.Fatal(err)
	}
	local, err := d.Offer("")
	if err != nil {
		t.Fatal(err)
	}
	current := &piece{Piece: nodewire.Piece{ID: "s", Origin: local.Origin, Range: nodewire.Micros{0, 3}}}
	intact := shardstore.Adapt(d.LocalReader(local.Origin, "s", current.Range.Span()))

	for want, windows := range map[string][]shardstore.Window{
		"0:0 0:1 0:2 0:3 0:4 0:5 ":         {{From: 0, StartsBefore: 3}},
		"0:2 0:3 0:4 0:5 1:0 1:1 1:2 1:3 ": {{From: 1, StartsBefore: 3}, {From: 0, StartsBefore: 2}},
	} {
		for delivered := range 9 {
			s := (&node{c: c}).standby(current.Info(), &breakingOwner{Executor: intact, left: delivered}, nil)
			rows, err := s.Select(t.Context(), shardstore.Request{Windows: windows})
			if err != nil {
				t.Fatal(err)
			}
			f := &rows.(*standbyRows).failover
			f.errs, f.copy, f.holders = shardstore.ErrRemote, current, []string{c.id} // in place of asking etcd
			var got string
			err = shardstore.Each(rows, func(window int, r *shardstore.Record) { got += fmt.Sprint(window, ":", r.ID, " ") })
			if got != want || err != nil {
				t.Errorf("after %d records: got %q, %v, want %q", delivered, got, err, want)
			}
		}
	}
}
