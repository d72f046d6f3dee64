package tsdb_test

import (
	"context"
	"fmt"
	"os"

	"github.com/prometheus/common/promslog"
	"github.com/prometheus/prometheus/storage"
	prometheus "github.com/prometheus/prometheus/tsdb"

	"github.com/timesplice/timesplice/shardstore/metrics"
	"github.com/timesplice/timesplice/shardstore/tsdb"
)

func Example() {
	dir, _ := os.MkdirTemp("", "blocks")
	defer func() { _ = os.RemoveAll(dir) }()
	up := storage.MockSeries(nil, []int64{1000, 2000}, []float64{1, 0}, []string{"__name__", "up"})
	path, _ := prometheus.CreateBlock([]storage.Series{up}, dir, 0, promslog.NewNopLogger())

	ctx := context.Background()
	block, err := tsdb.NewKind(0).Open(ctx, path)
	if err != nil {
		fmt.Println(err)
		return
	}
	defer block.Close()
	q, _ := block.(metrics.Reader).Querier(0, 5000)
	defer q.Close()
	names, _, err := q.LabelValues(ctx, "__name__", nil)
	fmt.Println(block.Info().Range, names, err)
	// Output: [1970-01-01T00:00:01Z, 1970-01-01T00:00:02.001Z) [up] <nil>
}
