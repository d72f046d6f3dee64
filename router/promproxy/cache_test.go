package promproxy_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/storage"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/promjson"
	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/router/promproxy"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/metrics"
	"github.com/timesplice/timesplice/shardstore/tsdb"
)

// answer returns the result as text, and whether any of it was evaluated.
func answer(ctx context.Context, t *testing.T, engine *promproxy.Engine, d *router.Dataset, q promproxy.Query) (string, bool) {
	t.Helper()
	request, err := engine.Begin(ctx, d, promproxy.RequestOptions{})
	must(t, err)
	defer request.Close()
	return answerOf(request, q)
}

func answerOf(request *promproxy.Request, q promproxy.Query) (string, bool) {
	result, err := request.Query(q)
	if err != nil {
		return "error: " + err.Error(), true
	}
	defer result.Close()
	text := result.JSON
	if matrix, ok := result.Value.(promql.Matrix); ok {
		var series [][]byte
		for _, s := range promjson.Encode(matrix) {
			series = append(series, promjson.AppendSeries(nil, []promjson.Series{s}))
		}
		text = fmt.Appendf(nil, "[%s]", bytes.Join(series, []byte(",")))
	}
	warnings, infos := result.Annotations.AsStrings(q.Expr, 0, 0)
	return fmt.Sprintf("%s %d", text, len(warnings)+len(infos)), !result.Cached
}

func window(expr string, start, end, step int64) promproxy.Query {
	return promproxy.Query{Expr: expr, JSON: true, Start: time.UnixMilli(start), End: time.UnixMilli(end), Step: time.Duration(step) * time.Millisecond}
}

func TestCachedStepsEqualFreshOnes(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "metrics")
	promtest.WriteBlock(t, dir, append(promtest.Synthetic(1, 12, -hour, 0, 15*second), promtest.Histograms(labels.FromStrings("__name__", "h", "job", "h"), -hour, minute, 40)))
	promtest.WriteBlock(t, dir, promtest.Synthetic(2, 9, 0, hour, 15*second))
	r, d := open(t, filepath.Dir(dir))
	defer r.Close()
	engine, err := promproxy.New(promproxy.Options{})
	must(t, err)

	rng, hits := rand.New(rand.NewPCG(1, 1)), 0
	exprs := []string{
		`{job!=""}`, `sum(rate(requests_total[2m]))`, `requests_total - requests_total offset 20m`, `requests_total offset -5m`,
		`requests_total @ end()`, `requests_total @ 100`, `max_over_time(sum(requests_total)[10m:1m])`,
		`topk(2, requests_total)`, `absent(requests_total)`, `sum by (job) ({job!=""})`,
	}
	for n := range 400 {
		if n == 200 { // which must purge the steps that read its time
			promtest.WriteBlock(t, dir, promtest.Synthetic(3, 20, 10*minute, 15*minute, 7*second))
			must(t, r.Rescan(t.Context()))
		}
		start := rng.Int64N(400)*20*second - 70*minute + rng.Int64N(2)
		q := window(exprs[rng.IntN(len(exprs))], start, start+rng.Int64N(2*hour), 20*second)
		got, asked := answer(t.Context(), t, engine, d, q)
		q.Stats = true // which goes round the cache
		want, _ := answer(t.Context(), t, engine, d, q)
		if got != want {
			t.Fatalf("%+v gives\n%.1000s\nwant\n%.1000s", q, got, want)
		}
		if !asked {
			hits++
		}
	}
	if hits < 40 {
		t.Fatalf("only %d queries were answered from the cache alone", hits)
	}
}

func TestASlidingWindowIsReadAhead(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "metrics")
	// From minute 50 on, the query below has two series to match, and fails.
	twin := promtest.Floats(labels.FromStrings("__name__", "temperature", "instance", "host-0"), 50*minute, minute, 1)
	promtest.WriteBlock(t, dir, append(promtest.Synthetic(1, 4, 0, hour, 15*second), twin))
	next := promtest.WriteBlock(t, dir, promtest.Synthetic(2, 4, hour+1, 2*hour, 15*second))
	r, d := open(t, filepath.Dir(dir))
	defer r.Close()
	must(t, os.Truncate(filepath.Join(next, "chunks", "000001"), 0)) // so that asking it would show
	engine, err := promproxy.New(promproxy.Options{})
	must(t, err)

	for _, expr := range []string{`rate(requests_total[2m])`, `requests_total / on (instance) temperature`} {
		evaluations := 0
		for end := 30 * minute; end <= hour; end += 30 * second {
			q := window(expr, end-20*minute, end, 30*second)
			got, evaluated := answer(t.Context(), t, engine, d, q)
			q.Stats = true
			want, _ := answer(t.Context(), t, engine, d, q)
			if failed := strings.HasPrefix(want, "error"); failed != strings.HasPrefix(got, "error") || !failed && got != want {
				t.Fatalf("%+v gives\n%.1000s\nwant\n%.1000s", q, got, want)
			}
			if evaluated && end < 45*minute {
				evaluations++
			}
		}
		if evaluations > 4 {
			t.Errorf("%d of the first 30 refreshes of %s were evaluated", evaluations, expr)
		}
	}
}

// Each of these gives a step another answer when it is evaluated with other steps.
func TestStepsThatDependOnTheRangeAreNotJoined(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "metrics")
	const step = 10 * minute // too long to be read ahead
	promtest.WriteBlock(t, dir, []promtest.Series{
		promtest.Floats(metric("x", "instance", "1", "job", "b"), 0, step, 1),
		promtest.Floats(metric("x", "instance", "2", "job", "a"), 0, step, 1, 2, 3),
		promtest.Floats(metric("x", "instance", "3", "job", "b"), 0, step, 4, 2, 3),
	})
	r, d := open(t, filepath.Dir(dir))
	defer r.Close()
	const experimental = "promql-experimental-functions"
	for expr, feature := range map[string]string{
		`x * step()`:                          experimental,
		`sort(x)`:                             experimental,
		`topk(1, sum by (job) (x))`:           experimental,
		`quantile(time() / 1200, x @ 0)`:      experimental,
		`quantile(scalar(x{job="a"} @ 0), x)`: experimental,
		`quantile(scalar(x{job="a"}), vector(1)) + on () x{job="a"}`: experimental,
		`x < 2 or x * 2`: "promql-delayed-name-removal",
	} {
		engine, err := promproxy.New(promproxy.Options{Features: []string{feature}})
		must(t, err)
		for end := int64(0); end <= 2*step; end += step {
			q := window(expr, 0, end, step)
			got, _ := answer(t.Context(), t, engine, d, q)
			q.Stats = true
			if want, _ := answer(t.Context(), t, engine, d, q); got != want || strings.HasPrefix(want, "error") {
				t.Errorf("%s up to %d gives\n%s\nwant\n%s", expr, end, got, want)
			}
		}
	}
}

func TestARequestJoinsNoStepsOfLaterShards(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "metrics")
	promtest.WriteBlock(t, dir, promtest.Synthetic(1, 2, 0, hour, minute))
	r, d := open(t, filepath.Dir(dir))
	defer r.Close()
	engine, err := promproxy.New(promproxy.Options{})
	must(t, err)
	q := window("count(temperature)", 0, hour, 10*minute)
	want, _ := answer(t.Context(), t, engine, d, q)
	earlier, err := engine.Begin(t.Context(), d, promproxy.RequestOptions{})
	must(t, err)
	defer earlier.Close()

	promtest.WriteBlock(t, dir, promtest.Synthetic(2, 4, 0, hour, minute))
	must(t, r.Rescan(t.Context()))
	answer(t.Context(), t, engine, d, window(q.Expr, 0, 30*minute, 10*minute))
	if got, _ := answerOf(earlier, q); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestWhatMakesNoRunIsAnsweredAndNotKept(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "metrics")
	promtest.WriteBlock(t, dir, promtest.Synthetic(1, 400, 0, hour, 5*minute))
	r, d := open(t, filepath.Dir(dir))
	defer r.Close()
	engine, err := promproxy.New(promproxy.Options{})
	must(t, err)
	for _, c := range []struct {
		promproxy.Query
		samples, notes int
	}{
		{window("quantile(2, temperature)", 0, hour, 5*minute), 13, 1},
		{window("temperature", 0, hour, 360), 200 * 10_001, 0},
	} {
		for range 2 {
			request, err := engine.Begin(t.Context(), d, promproxy.RequestOptions{})
			must(t, err)
			result, err := request.Query(c.Query)
			must(t, err)
			if matrix, _ := result.Value.(promql.Matrix); matrix.TotalSamples() != c.samples || len(result.Annotations) != c.notes || result.Cached {
				t.Errorf("%s has %d samples and %d notes, cached %v", c.Expr, matrix.TotalSamples(), len(result.Annotations), result.Cached)
			}
			result.Close()
			request.Close()
		}
	}
	// Writing a note out changes it, so equal requests must not share theirs.
	var equal sync.WaitGroup
	for range 8 {
		equal.Go(func() {
			if got, _ := answer(t.Context(), t, engine, d, window("quantile(2, temperature)", 0, hour, 10*second)); !strings.HasSuffix(got, " 1") {
				t.Errorf("no warning with %.100s", got)
			}
		})
	}
	equal.Wait()
}

// faulty is a kind whose files stand for a server that holds the block which
// serve picks for the request's tenant.
type faulty struct {
	metrics.Server
	serve func(tenant string) (storage.Queryable, error)
}

func (f *faulty) Open(context.Context, string) (shardstore.Shard, error) { return f, nil }
func (f *faulty) Verify(context.Context) error                           { return nil }
func (f *faulty) Close() error                                           { return nil }
func (f *faulty) ForwardHeaders() []string                               { return []string{"Tenant"} }

func (f *faulty) Traits(context.Context) (metrics.Traits, error) {
	return metrics.Traits{PromQL: true, Newest: 3 * hour}, nil
}

func (f *faulty) Info() shardstore.Info {
	return shardstore.Info{ID: "live", Origin: "live", Kind: "faulty", External: true, Metrics: true, Range: span.All()}
}

func (f *faulty) Querier(mint, maxt int64) (storage.Querier, error) {
	return tenantQuerier{storage.NoopQuerier(), f, mint, maxt}, nil
}

type tenantQuerier struct {
	storage.Querier
	*faulty
	mint, maxt int64
}

func (q tenantQuerier) Close() error { return nil }

func (q tenantQuerier) Select(ctx context.Context, sorted bool, hints *storage.SelectHints, matchers ...*labels.Matcher) storage.SeriesSet {
	block, err := q.serve(metrics.Headers(ctx).Get("Tenant"))
	if err != nil {
		return storage.ErrSeriesSet(err)
	}
	querier, err := block.Querier(q.mint, q.maxt)
	if err != nil {
		return storage.ErrSeriesSet(err)
	}
	return querier.Select(ctx, sorted, hints, matchers...)
}

func TestCacheAndAServerThatChanges(t *testing.T) {
	var blocks [2]storage.Queryable
	for i := range blocks {
		block, err := tsdb.NewKind(0).Open(t.Context(), promtest.WriteBlock(t, t.TempDir(), promtest.Synthetic(uint64(i), 3+5*i, 0, 3*hour, minute)))
		must(t, err)
		blocks[i] = block.(storage.Queryable)
	}
	var version, now atomic.Int64
	kind := &faulty{serve: func(tenant string) (storage.Queryable, error) {
		if version.Load() < 0 {
			return nil, errors.New("down")
		}
		return blocks[(int(version.Load())+len(tenant))%2], nil
	}}
	dir := t.TempDir()
	must(t, errors.Join(os.Mkdir(filepath.Join(dir, "metrics"), 0o700), os.WriteFile(filepath.Join(dir, "metrics", "live"), nil, 0o600)))
	now.Store(30 * hour) // long after its newest sample
	r, err := router.Open(dir, router.Options{Kinds: []shardstore.Kind{kind}, Now: func() time.Time { return time.UnixMilli(now.Load()) }})
	must(t, err)
	defer r.Close()
	d, err := r.Dataset(t.Context(), "metrics")
	must(t, err)
	engine, err := promproxy.New(promproxy.Options{})
	must(t, err)

	// stale reports whether the cache hides what the server holds now.
	stale := func(tenant string, start, end int64) bool {
		ctx, q := metrics.WithHeaders(t.Context(), http.Header{"Tenant": {tenant}}), window(`count({job!=""})`, start, end, minute)
		got, _ := answer(ctx, t, engine, d, q)
		q.Stats = true
		want, _ := answer(ctx, t, engine, d, q)
		return got != want
	}
	version.Store(-1)
	if got, _ := answer(t.Context(), t, engine, d, window(`count({job!=""})`, 0, 3*hour, minute)); !strings.Contains(got, "shard live") {
		t.Fatalf("while it is down: %s", got)
	}
	if version.Store(0); stale("", 0, 3*hour) || stale("b", 0, 3*hour) {
		t.Fatal("a failure, or another tenant's answer, was kept")
	}
	if version.Store(1); stale("", 2*hour, 3*hour) || !stale("", 0, hour) {
		t.Fatal("the last hour was cached, or the time before it wasn't")
	}
	if now.Add(5 * minute); stale("", 0, hour) {
		t.Fatal("the entry didn't expire")
	}
	version.Store(0)
	if purged, err := d.PurgeID("live"); err != nil || purged == 0 || stale("", 0, hour) {
		t.Fatalf("after purging %d (%v) it is stale", purged, err)
	}
}
