package peer_test

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/splitplan"
)

// world is nodes that all name each other, and one unsplit node that gets the same changes.
type world struct {
	*testing.T
	rng     *rand.Rand
	nodes   []*node
	unsplit *node
	owned   [][]shardstore.Record // by node
	present int                   // the second around which records start
	ids     int
}

func TestNodesAnswerAsOneDatabase(t *testing.T) {
	for seed := range 2 {
		t.Run(strconv.Itoa(seed), func(t *testing.T) {
			w := &world{T: t, rng: rand.New(rand.NewPCG(uint64(seed), 6)), present: 1000}
			w.unsplit = start(t, router.Options{NoResultCache: true})
			for range 2 + seed%2 {
				w.nodes, w.owned = append(w.nodes, start(t, router.Options{ShardRecords: 12})), append(w.owned, nil)
			}
			for _, n := range w.nodes {
				for i, other := range w.nodes { // itself too
					n.name(fmt.Sprint("node", i), other)
				}
			}
			w.nodes[0].name("again", w.nodes[1])
			w.add(0, 0)
			for step := 0; step < 60 && !t.Failed(); step++ {
				touched := w.change(w.rng.IntN(len(w.nodes)))
				// The fixed ranges come again and again, which fills the caches.
				from := w.rng.IntN(w.present + 50)
				for _, n := range w.nodes {
					w.compare(n, touched)
					w.compare(n, []span.Range{between(900, 1100), between(from, from+w.rng.IntN(300)), span.All()}[w.rng.IntN(3)])
				}
			}
		})
	}
}

// change does something on a node, and returns a time that it touches.
func (w *world) change(i int) span.Range {
	n, owned := w.nodes[i], w.owned[i]
	switch choice := w.rng.IntN(12); {
	case choice < 4 || len(owned) == 0:
		w.present += w.rng.IntN(40)
		return w.add(i, 30)
	case choice < 6:
		return w.add(i, w.present) // late, or before all shards
	case choice < 7:
		r := &owned[w.rng.IntN(len(owned))]
		r.End = r.Start + at(w.rng.IntN(200))
		n.write(*r)
		w.unsplit.write(*r)
		return r.Extent()
	case choice < 8:
		j := w.rng.IntN(len(owned))
		r := owned[j]
		must(w, n.dataset().Delete(w.Context(), r.Key()))
		must(w, w.unsplit.dataset().Delete(w.Context(), r.Key()))
		w.owned[i] = slices.Delete(owned, j, j+1)
		return r.Extent()
	case choice < 11:
		other := w.nodes[(i+1+w.rng.IntN(len(w.nodes)-1))%len(w.nodes)]
		for _, name := range n.seal() {
			if w.rng.IntN(3) > 0 {
				n.copyTo(other, name)
			}
		}
	default:
		n.restart()
	}
	return between(w.present-20, w.present+20)
}

// add writes records that start up to that many seconds ago.
func (w *world) add(i, ago int) span.Range {
	var records []shardstore.Record
	for range 1 + w.rng.IntN(6) {
		w.ids++
		from := w.present - w.rng.IntN(ago+1)
		r := record(fmt.Sprint("r", w.ids), from, from+w.rng.IntN(3)*w.rng.IntN(40))
		if w.rng.IntN(25) == 0 {
			r.End = span.Max
		}
		r.Fields = []shardstore.Field{{Name: "n", Value: strconv.Itoa(w.ids % 5), Type: shardstore.JSON}}
		records = append(records, r)
	}
	w.nodes[i].write(records...)
	w.unsplit.write(records...)
	w.owned[i] = append(w.owned[i], records...)
	return records[0].Extent()
}

// compare begins with any of the reads, so that each is at times the first after a change.
func (w *world) compare(n *node, r span.Range) {
	q := router.Query{Range: r}
	if w.rng.IntN(4) == 0 {
		c, err := shardstore.ParseCondition("n < 3")
		must(w, err)
		q.Where = shardstore.Filter{c}
	}
	reads := w.reads(q)
	for _, i := range w.rng.Perm(len(reads))[:4] {
		got, err := reads[i](n.dataset())
		want, wantErr := reads[i](w.unsplit.dataset())
		if must(w, wantErr); err != nil || !reflect.DeepEqual(got, want) {
			w.Fatalf("read %d of %s on node %d: %v\ngot  %v\nwant %v", i, r, slices.Index(w.nodes, n), err, got, want)
		}
	}
}

func (w *world) reads(q router.Query) []func(*router.Dataset) (any, error) {
	ctx := w.Context()
	batch := router.Batch{Ranges: []span.Range{q.Range, between(w.present-5, w.present), span.At(q.Range.End - 1)}, Where: q.Where}
	step, err := router.ParseStep("1m", time.UTC)
	must(w, err)
	join := func(q router.JoinQuery) func(*router.Dataset) (any, error) {
		return func(d *router.Dataset) (any, error) {
			joined, err := d.Join(ctx, d, q)
			return fmt.Sprint(joined.Records), err
		}
	}
	return []func(*router.Dataset) (any, error){
		func(d *router.Dataset) (any, error) {
			var all []shardstore.Record
			for q := q; ; {
				page, err := d.Page(ctx, q, 40)
				if all, q.Cursor = append(all, page.Records...), page.Next; err != nil || page.Next == "" {
					return all, err
				}
			}
		},
		func(d *router.Dataset) (any, error) {
			count, _, err := d.Count(ctx, q)
			return count, err
		},
		func(d *router.Dataset) (any, error) {
			bars, _, err := d.Histogram(ctx, q, step)
			return bars, err
		},
		func(d *router.Dataset) (any, error) {
			counts, _, err := d.CountEach(ctx, batch)
			return counts, err
		},
		func(d *router.Dataset) (any, error) {
			lists, _, err := d.RecordsEach(ctx, batch)
			return fmt.Sprint(lists), err
		},
		func(d *router.Dataset) (any, error) { return groupsOf(ctx, d, q.Range) },
		func(d *router.Dataset) (any, error) { return greatestOf(ctx, d, q.Range) },
		join(router.JoinQuery{Query: q, Limit: 20}),
		join(router.JoinQuery{Query: q, Top: 3}),
		func(d *router.Dataset) (any, error) {
			return d.Plan(ctx, router.PlanOptions{Goal: splitplan.Goal{Shards: 4}})
		},
	}
}
