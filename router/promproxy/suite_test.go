package promproxy_test

import (
	"context"
	"fmt"
	"hash/fnv"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/promqltest"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/util/teststorage"

	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/router/promproxy"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

// TestPrometheusSuite runs every script of Prometheus's own test suite, with what
// it loads cut into shards at seeded seams, some of which overlap.
//
// A few checks are of a histogram's reset hint, which no reply shows and which the
// first sample of a block never has, in Prometheus either. A seed that puts a seam
// just there fails those.
func TestPrometheusSuite(t *testing.T) {
	engine, err := promproxy.New(promproxy.Options{Features: []string{ // those that the scripts assume
		"promql-experimental-functions", "promql-binop-fill-modifiers", "promql-unquoted-utf8-names",
		"promql-delayed-name-removal", "use-start-timestamps",
	}})
	must(t, err)
	promqltest.RunBuiltinTestsWithStorage(parallel{t}, suiteEngine{engine}, func(tb testing.TB) storage.Storage {
		return &cutStorage{tb: tb}
	})
}

const seamSeed = 5

// parallel runs the scripts side by side.
type parallel struct{ *testing.T }

func (p parallel) Run(name string, script func(*testing.T)) bool {
	return p.T.Run(name, func(t *testing.T) {
		t.Parallel()
		script(t)
	})
}

// cutStorage takes a script's samples, and serves them as a dataset of several shards.
type cutStorage struct {
	storage.Storage // nil until samples are loaded
	tb              testing.TB
	router          *router.Router // nil until they are queried
	dataset         *router.Dataset
}

func (s *cutStorage) AppenderV2(ctx context.Context) storage.AppenderV2 {
	if s.Storage == nil {
		s.Storage = teststorage.New(s.tb, func(o *tsdb.Options) {
			o.EnableSTStorage, o.EnableHistogramSTEncoding, o.FloatChunkEncoding = true, true, chunkenc.EncXOR2
			o.StripeSize = 16
		})
	}
	s.closeRouter()
	return s.Storage.AppenderV2(ctx)
}

func (s *cutStorage) closeRouter() {
	if s.router != nil {
		must(s.tb, s.router.Close())
	}
	s.router = nil
}

func (s *cutStorage) Close() error {
	if s.closeRouter(); s.Storage == nil {
		return nil
	}
	return s.Storage.Close()
}

func (s *cutStorage) cut() *router.Dataset {
	if s.router == nil {
		dir := filepath.Join(s.tb.TempDir(), "metrics")
		must(s.tb, os.Mkdir(dir, 0o700))
		if s.Storage != nil {
			s.writeShards(dir)
		}
		s.router, s.dataset = open(s.tb, filepath.Dir(dir), windowKind{s.Storage})
	}
	return s.dataset
}

func (s *cutStorage) writeShards(dir string) {
	head := s.Storage.(*teststorage.TestStorage).Head()
	q, err := s.Querier(head.MinTime(), head.MaxTime())
	must(s.tb, err)
	defer q.Close()
	all, err := promtest.Read(q.Select(s.tb.Context(), true, nil, anyMetric()))
	must(s.tb, err)
	var times []int64
	for _, series := range all {
		for _, sample := range series.Samples {
			times = append(times, sample.T)
		}
	}
	slices.Sort(times)
	if times = slices.Compact(times); len(times) == 0 {
		return
	}
	seed := fnv.New64()
	_, _ = seed.Write([]byte(promtest.Text(all)))
	rng := rand.New(rand.NewPCG(seed.Sum64(), seamSeed))
	seams := []int{0, rng.IntN(len(times)), (len(times) + rng.IntN(len(times))) / 2, len(times)}
	slices.Sort(seams)
	seams = slices.Compact(seams)

	// The compactor, unlike a list of samples, keeps start timestamps.
	compactor, err := tsdb.NewLeveledCompactorWithOptions(s.tb.Context(), nil, nil, []int64{1}, nil,
		tsdb.LeveledCompactorOptions{MaxBlockChunkSegmentSize: 1 << 20})
	must(s.tb, err)
	for i, end := range seams[1:] {
		mint, maxt := times[max(seams[i]-rng.IntN(3), 0)], times[end-1]
		// A block takes too long to write for each of the hundreds of loads.
		if seed.Sum64()%8 != 0 {
			must(s.tb, os.WriteFile(filepath.Join(dir, fmt.Sprintf("%d window %d %d", i, mint, maxt)), nil, 0o600))
			continue
		}
		_, err := compactor.Write(dir, tsdb.NewRangeHead(head, mint, maxt), mint, maxt+1, nil)
		must(s.tb, err)
	}
}

// windowKind opens an entry named "N window MINT MAXT" as that time of its storage.
type windowKind struct{ all storage.Queryable }

func (k windowKind) Open(_ context.Context, path string) (shardstore.Shard, error) {
	w := &windowShard{all: k.all, name: filepath.Base(path)}
	if _, err := fmt.Sscanf(w.name, "%d window %d %d", new(int), &w.mint, &w.maxt); err != nil {
		return nil, shardstore.ErrOtherKind
	}
	return w, nil
}

type windowShard struct {
	all        storage.Queryable
	name       string
	mint, maxt int64
}

func (w *windowShard) Info() shardstore.Info {
	r := metrics.Range(w.mint, w.maxt)
	return shardstore.Info{ID: w.name, Origin: w.name, Kind: "window", External: true, Metrics: true, Range: r, Reach: r}
}

func (w *windowShard) Verify(context.Context) error { return nil }
func (w *windowShard) Close() error                 { return nil }

func (w *windowShard) Querier(mint, maxt int64) (storage.Querier, error) {
	if mint < w.mint || maxt > w.maxt {
		return nil, fmt.Errorf("it was asked for the time from %d to %d", mint, maxt)
	}
	return w.all.Querier(mint, maxt)
}

// suiteEngine is a [promql.QueryEngine] for a cutStorage.
type suiteEngine struct{ *promproxy.Engine }

func (e suiteEngine) NewInstantQuery(ctx context.Context, s storage.Queryable, opts promql.QueryOpts, expr string, at time.Time) (promql.Query, error) {
	return e.NewRangeQuery(ctx, s, opts, expr, at, at, 0)
}

func (e suiteEngine) NewRangeQuery(ctx context.Context, s storage.Queryable, _ promql.QueryOpts, expr string, start, end time.Time, step time.Duration) (promql.Query, error) {
	request, err := e.Begin(ctx, s.(*cutStorage).cut(), promproxy.RequestOptions{})
	if err != nil {
		return nil, err
	}
	defer request.Close()
	result, err := request.Query(promproxy.Query{Expr: expr, Start: start, End: end, Step: step})
	if syntax, ok := err.(promproxy.SyntaxError); ok { //nolint:errorlint // it comes unwrapped
		return nil, syntax.Err
	}
	if err != nil {
		return answered{result: promql.Result{Err: err}}, nil
	}
	return answered{result: promql.Result{Value: result.Value, Warnings: result.Annotations}}, nil
}

// answered is a query that has been run.
type answered struct {
	promql.Query
	result promql.Result
}

func (a answered) Exec(context.Context) *promql.Result { return &a.result }
func (a answered) Close()                              {}

func TestVersionIsTheEngines(t *testing.T) {
	mod, err := os.ReadFile("../../go.mod")
	must(t, err)
	// Prometheus 3.16.0 is the module's v0.316.0.
	if want := "github.com/prometheus/prometheus v0." + strings.Replace(promproxy.Version, ".", "", 1); !strings.Contains(string(mod), want) {
		t.Errorf("go.mod doesn't have %s: check which queries may be passed to which servers", want)
	}
}
