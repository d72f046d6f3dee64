package promtest

import (
	"context"
	"errors"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

// Store is a kind of shard under test.
type Store struct {
	// Open returns a shard that holds the series. The suite closes it.
	Open func(t *testing.T, all []Series) shardstore.Shard
	// FloatsOnly is set for a store without native histograms and ordinary NaNs.
	FloatsOnly bool
}

// The suite's samples cross a midnight, where VictoriaMetrics's index starts a new day.
const (
	suiteStart = 1_700_000_000_000
	suiteStep  = 15_000
	suiteEnd   = suiteStart + 700*suiteStep
)

var suiteSelectors = []string{
	`{__name__=~".+"}`, `requests_total`, `{job="job-1"}`, `temperature{job!="job-0"}`, `{__name__=~"odd|early|late",instance=""}`,
	`{instance=~"host-[12]",job!~".*2"}`, `{__name__=~"temp.*|odd",job=~"|job-0"}`, `{text=~"a.b.*"}`, `{text="a\nb \"é\\ },\"values\":["}`,
	`{__name__=~".+",text!~".+"}`, `{job="none"}`, `{job="job-1","no.such"=""}`, `{"no.such"="label"}`, `latency`,
}

func suiteSeries(floatsOnly bool) []Series {
	name := func(name string, more ...string) labels.Labels {
		return labels.FromStrings(append(more, model.MetricNameLabel, name)...)
	}
	odd := Floats(name("odd", "text", "a\nb \"é\\ },\"values\":["), suiteStart+1, 999_999, 0.25, math.Inf(1), math.Inf(-1), -3, 0, 7)
	odd.Samples[4] = Stale(odd.Samples[4].T)
	all := append(Synthetic(1, 12, suiteStart, suiteEnd, suiteStep), odd,
		Floats(name("early", "Upper", "case"), suiteStart, suiteStep, 1, 2, 3), Floats(name("late"), suiteEnd, suiteStep, 4))
	if !floatsOnly {
		all = append(all, Histograms(name("latency"), suiteStart, suiteStep, 300), Floats(name("nan"), suiteStart, 1, math.NaN()))
	}
	return Sorted(all)
}

// Matchers parses a selector.
func Matchers(tb testing.TB, selector string) []*labels.Matcher {
	tb.Helper()
	matchers, err := parser.NewParser(parser.Options{}).ParseMetricSelector(selector)
	must(tb, err)
	return matchers
}

// Matching returns the series that all matchers match.
func Matching(all []Series, matchers []*labels.Matcher) []Series {
	return slices.DeleteFunc(slices.Clone(all), func(s Series) bool {
		return slices.ContainsFunc(matchers, func(m *labels.Matcher) bool { return !m.Matches(s.Labels.Get(m.Name)) })
	})
}

// Select returns a shard's matching series, sorted.
func Select(ctx context.Context, shard shardstore.Shard, mint, maxt int64, matchers ...*labels.Matcher) ([]Series, error) {
	q, err := shard.(metrics.Reader).Querier(mint, maxt)
	if err != nil {
		return nil, err
	}
	defer q.Close()
	return Read(q.Select(ctx, true, nil, matchers...))
}

// Conform checks a kind of shard against the rules of package metrics.
func Conform(t *testing.T, store Store) {
	s := suite{all: suiteSeries(store.FloatsOnly)}
	s.shard = store.Open(t, s.all)
	defer func() { must(t, s.shard.Close()) }()
	must(t, s.shard.Verify(t.Context()))
	t.Run("info", s.info)
	t.Run("samples", s.samples)
	t.Run("hints", s.hints)
	t.Run("seek", s.seek)
	t.Run("series", s.series)
	t.Run("labels", s.labels)
	t.Run("concurrent", s.concurrent)
	t.Run("cancelled", s.cancelled)
}

type suite struct {
	shard shardstore.Shard
	all   []Series
}

// bounds returns ranges that end on samples, next to them, between them and at the extremes.
func (s suite) bounds() [][2]int64 {
	list := [][2]int64{
		{math.MinInt64, math.MaxInt64}, {math.MinInt64, suiteStart}, {suiteEnd, math.MaxInt64}, {-5, 5}, {suiteEnd, suiteStart},
		{suiteStart + 1, suiteStart + 1}, {suiteStart + 2, suiteStart + suiteStep - 1}, {math.MinInt64, suiteStart - 1}, {suiteEnd + 1, math.MaxInt64},
	}
	rng := rand.New(rand.NewPCG(2, 0))
	for range 6 {
		mint := suiteStart + rng.Int64N(700)*suiteStep
		list = append(list, [2]int64{mint + rng.Int64N(3) - 1, mint + rng.Int64N(400)*suiteStep + rng.Int64N(3) - 1})
	}
	return list
}

func (s suite) querier(t *testing.T, mint, maxt int64) storage.Querier {
	q, err := s.shard.(metrics.Reader).Querier(mint, maxt)
	must(t, err)
	t.Cleanup(func() { must(t, q.Close()) })
	return q
}

// each calls check with every selector and pair of bounds, and the series that
// the selector matches at any time.
func (s suite) each(t *testing.T, check func(q storage.Querier, mint, maxt int64, matchers []*labels.Matcher, matched []Series)) {
	for _, selector := range suiteSelectors {
		matchers := Matchers(t, selector)
		for _, b := range s.bounds() {
			check(s.querier(t, b[0], b[1]), b[0], b[1], matchers, Matching(s.all, matchers))
			if t.Failed() {
				t.Fatalf("for %s from %d to %d", selector, b[0], b[1])
			}
		}
	}
}

func sameSamples(t *testing.T, set storage.SeriesSet, want []Series) {
	t.Helper()
	if got, err := Read(set); err != nil || Text(got) != Text(want) {
		t.Errorf("got %v and\n%.2000s\nwant\n%.2000s", err, Text(got), Text(want))
	}
}

func (s suite) info(t *testing.T) {
	info := s.shard.Info()
	if info.ID == "" || info.Origin != info.ID || info.Kind == "" || !info.Metrics || !info.External {
		t.Errorf("info is %+v", info)
	}
	covers := info.Range
	if live, ok := s.shard.(shardstore.Live); ok {
		found, err := live.Discover(t.Context())
		must(t, err)
		covers = covers.Intersect(found)
	}
	if want := metrics.Range(suiteStart, suiteEnd); covers.Intersect(want) != want {
		t.Errorf("it covers %s, and holds %s", covers, want)
	}
}

func (s suite) samples(t *testing.T) {
	s.each(t, func(q storage.Querier, mint, maxt int64, matchers []*labels.Matcher, matched []Series) {
		sameSamples(t, q.Select(t.Context(), true, nil, matchers...), Cut(matched, mint, maxt))
	})
}

func (s suite) hints(t *testing.T) {
	const mint, maxt = suiteStart + 100*suiteStep, suiteStart + 200*suiteStep
	q, all := s.querier(t, mint, maxt), Matchers(t, suiteSelectors[0])
	wide := &storage.SelectHints{Start: math.MinInt64, End: math.MaxInt64, DisableTrimming: true, Step: 60_000, Func: "rate"}
	sameSamples(t, q.Select(t.Context(), true, wide, all...), Cut(s.all, mint, maxt))
	narrow := &storage.SelectHints{Start: mint + 1, End: maxt - 1}
	sameSamples(t, q.Select(t.Context(), true, narrow, all...), Cut(s.all, mint+1, maxt-1))
}

func (s suite) seek(t *testing.T) {
	const mint, maxt = suiteStart + 5, suiteEnd - 5
	rng := rand.New(rand.NewPCG(3, 0))
	set := s.querier(t, mint, maxt).Select(t.Context(), true, nil, Matchers(t, suiteSelectors[0])...)
	var it chunkenc.Iterator
	for set.Next() {
		i := slices.IndexFunc(s.all, func(x Series) bool { return labels.Equal(x.Labels, set.At().Labels()) })
		rest := slices.DeleteFunc(slices.Clone(s.all[i].Samples), func(p Sample) bool { return p.T < mint || p.T > maxt })
		it = set.At().Iterator(it)
		for target := int64(suiteStart - 1); ; target += (rng.Int64N(300) - 50) * suiteStep / 2 {
			rest = slices.DeleteFunc(rest, func(p Sample) bool { return p.T < target })
			found := it.Seek(target) != chunkenc.ValNone
			if found != (len(rest) > 0) || found && it.AtT() != rest[0].T {
				t.Fatalf("%s: Seek(%d) is wrong", s.all[i].Labels, target)
			}
			if !found {
				break
			}
		}
		must(t, it.Err())
	}
	must(t, set.Err())
}

// surrounding returns the series whose range from first to last sample overlaps the bounds.
func surrounding(all []Series, mint, maxt int64) []Series {
	return slices.DeleteFunc(slices.Clone(all), func(s Series) bool {
		return mint > maxt || s.Samples[0].T > maxt || s.Samples[len(s.Samples)-1].T < mint
	})
}

// between checks that got is sorted, includes all that pick finds in least, and includes
// only what pick finds in most.
func between(t *testing.T, got []string, least, most []Series, pick func(labels.Labels) []string) {
	t.Helper()
	gather := func(all []Series) map[string]bool {
		set := map[string]bool{}
		for _, s := range all {
			for _, text := range pick(s.Labels) {
				set[text] = true
			}
		}
		delete(set, "")
		return set
	}
	required, allowed := gather(least), gather(most)
	for i, text := range got {
		if !allowed[text] || i > 0 && got[i-1] >= text {
			t.Errorf("%q doesn't belong where it is in %q", text, got)
		}
		delete(required, text)
	}
	if len(required) > 0 {
		t.Errorf("%q lacks %q", got, slices.Sorted(maps.Keys(required)))
	}
}

// key returns a string that sorts as the labels do.
func key(lset labels.Labels) []string {
	var b strings.Builder
	lset.Range(func(l labels.Label) { b.WriteString(l.Name + "\x00" + l.Value + "\x00") })
	return []string{b.String()}
}

func (s suite) series(t *testing.T) {
	s.each(t, func(q storage.Querier, mint, maxt int64, matchers []*labels.Matcher, matched []Series) {
		set := q.Select(t.Context(), true, &storage.SelectHints{Start: mint, End: maxt, Func: "series"}, matchers...)
		var got []string
		for set.Next() {
			got = append(got, key(set.At().Labels())...)
		}
		must(t, set.Err())
		between(t, got, Cut(matched, mint, maxt), surrounding(matched, mint, maxt), key)
	})
}

func (s suite) labels(t *testing.T) {
	check := func(q storage.Querier, mint, maxt int64, matchers []*labels.Matcher, matched []Series) {
		if maxt < suiteStart/2 || mint > maxt {
			matched = nil
		}
		names, _, err := q.LabelNames(t.Context(), nil, matchers...)
		must(t, err)
		between(t, names, Cut(matched, mint, maxt), matched, func(l labels.Labels) []string { return slices.Collect(maps.Keys(l.Map())) })
		for _, name := range []string{model.MetricNameLabel, "text", "no.such"} {
			values, _, err := q.LabelValues(t.Context(), name, nil, matchers...)
			must(t, err)
			between(t, values, Cut(matched, mint, maxt), matched, func(l labels.Labels) []string { return []string{l.Get(name)} })
		}
	}
	s.each(t, check)
	q := s.querier(t, math.MinInt64, math.MaxInt64)
	check(q, math.MinInt64, math.MaxInt64, nil, s.all)

	names, _, err := q.LabelNames(t.Context(), &storage.LabelHints{Limit: 2})
	values, _, err2 := q.LabelValues(t.Context(), "instance", &storage.LabelHints{Limit: 1}, Matchers(t, `{job="job-1"}`)...)
	if got, want := slices.Concat(names, values), []string{"Upper", "__name__", "host-1"}; !slices.Equal(got, want) {
		t.Errorf("with limits: got %q (%v, %v), want %q", got, err, err2, want)
	}
}

func (s suite) concurrent(t *testing.T) {
	q, matchers := s.querier(t, suiteStart, suiteEnd), Matchers(t, `{job!="job-0",__name__="temperature"}`)
	var group sync.WaitGroup
	for range 8 {
		group.Go(func() { sameSamples(t, q.Select(t.Context(), true, nil, matchers...), Matching(s.all, matchers)) })
	}
	group.Wait()
}

func (s suite) cancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := Select(ctx, s.shard, suiteStart, suiteEnd, Matchers(t, "temperature")...)
	_, _, err2 := s.querier(t, suiteStart, suiteEnd).LabelNames(ctx, nil)
	for _, err := range []error{err, err2} {
		if !errors.Is(err, context.Canceled) || errors.Is(err, shardstore.ErrRemote) || errors.Is(err, shardstore.ErrDamaged) {
			t.Errorf("got %v, want the context's error alone", err)
		}
	}
}
