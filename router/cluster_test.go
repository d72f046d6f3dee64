//go:build unix

package router

import (
	"context"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"syscall"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/router/internal/local"
	"github.com/timesplice/timesplice/shardstore"
)

// paperCluster is nodes whose shards exist only in their rosters. Each node cuts
// the same time into as many hours, at minutes of its own.
type paperCluster struct {
	names  []string
	shards int
}

const paperHour = 3_600_000_000

func (c paperCluster) Datasets(context.Context) []string              { return []string{"d"} }
func (c paperCluster) Nodes(context.Context) ([]string, error)        { return c.names, nil }
func (c paperCluster) Permit(context.Context, Change) (func(), error) { return func() {}, nil }
func (c paperCluster) Node(name, _ string) Node {
	return paperNode{paperShard{shardstore.Info{ID: name, Origin: name, Range: span.All()}}, c.shards, span.Time(slices.Index(c.names, name)) * 1_000_000}
}

type paperShard struct{ info shardstore.Info }

func (s paperShard) Info() shardstore.Info      { return s.info }
func (paperShard) Verify(context.Context) error { return nil }
func (paperShard) Close() error                 { return nil }

type paperNode struct {
	paperShard
	shards int
	offset span.Time
}

func (paperNode) Outdated() bool { return false }

func (n paperNode) Roster(_ context.Context, known string) (*shardstore.Roster, error) {
	if known != "" {
		return nil, nil
	}
	r := &shardstore.Roster{Version: "1", Origin: n.info.Origin}
	for i := range n.shards {
		start := n.offset + span.Time(i)*paperHour
		info := shardstore.Info{ID: datadir.RandomID(), Kind: "native", Origin: r.Origin, Generation: uint64(i), Range: span.Range{Start: start, End: start + paperHour}}
		r.Members = append(r.Members, shardstore.Member{Shard: paperShard{info}, Name: local.ShardName(info.Range, info.ID), State: StateSealed})
	}
	return r, nil
}

// slowCluster has one other node, and gives no permit until it is told to.
type slowCluster struct {
	paperCluster
	asked, permit chan struct{}
}

func (c slowCluster) Permit(context.Context, Change) (func(), error) {
	c.asked <- struct{}{}
	<-c.permit
	return func() {}, nil
}

func TestReadsDoNotWaitForAPermit(t *testing.T) {
	records := series(0, 3, 1)
	for name, change := range map[string]func(*node) error{
		"write": func(n *node) error { return n.Write(n.ctx, "d", records) },
		"import": func(n *node) error {
			_, err := n.tryImport(ImportOptions{}, records...)
			return err
		},
	} {
		t.Run(name, func(t *testing.T) {
			cluster := slowCluster{paperCluster{names: []string{"node-1"}}, make(chan struct{}), make(chan struct{})}
			n, changed := newNode(t, Options{Cluster: cluster}), make(chan error)
			go func() { changed <- change(n) }()
			<-cluster.asked
			n.expect(everything) // the first read meets the other node, and lays the dataset out
			n.rescan()
			close(cluster.permit)
			must(t, <-changed)
			n.expect(everything, records...)
		})
	}
}

func heapInUse() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// timeProcessor reports processor time too, which others on the machine don't add to.
func timeProcessor(b *testing.B, do func()) {
	var before, after syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &before) // only a bad argument fails
	for b.Loop() {
		do()
	}
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &after)
	b.ReportMetric(float64(after.Utime.Nano()+after.Stime.Nano()-before.Utime.Nano()-before.Stime.Nano())/float64(b.N), "cpu-ns/op")
}

// BenchmarkHundredNodes measures what a node pays for the shards of 100 others.
func BenchmarkHundredNodes(b *testing.B) {
	for _, total := range []int{10_000, 100_000, 1_000_000} {
		b.Run(fmt.Sprint("shards=", total), func(b *testing.B) {
			cluster, before := paperCluster{shards: total / 100}, heapInUse()
			for i := range 100 {
				cluster.names = append(cluster.names, fmt.Sprintf("node-%012d", i))
			}
			r, err := Open(b.TempDir(), Options{Cluster: cluster})
			if err != nil {
				b.Fatal(err)
			}
			defer r.Close()
			d, err := r.Dataset(b.Context(), "d")
			if err == nil {
				_, err = d.Shards(span.At(0))
			}
			if err != nil || len(d.views.Peek().Pieces) != total {
				b.Fatal("the shards aren't all there", err)
			}
			perShard := (heapInUse() - before) / float64(total)

			b.Run("layout", func(b *testing.B) {
				b.ReportAllocs()
				timeProcessor(b, func() { d.views.Rebuild() })
				b.ReportMetric(perShard, "kept-B/shard")
			})
			b.Run("stab", func(b *testing.B) {
				v, random := d.views.Peek(), rand.New(rand.NewPCG(1, 1))
				timeProcessor(b, func() {
					if pieces := v.Stab(span.At(paperHour + span.Time(random.Int64N(int64(cluster.shards-1)*paperHour)))); len(pieces) != 100 {
						b.Fatalf("an instant stabs %d nodes", len(pieces))
					}
				})
			})
		})
	}
}
