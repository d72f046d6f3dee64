package promproxy_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"

	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/router/promproxy"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/tsdb"
)

const (
	second int64 = 1000
	minute       = 60 * second
	hour         = 60 * minute
)

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// open serves the data directory dir, and returns its dataset "metrics".
func open(tb testing.TB, dir string, kinds ...shardstore.Kind) (*router.Router, *router.Dataset) {
	tb.Helper()
	r, err := router.Open(dir, router.Options{Kinds: append(kinds, tsdb.NewKind(0))})
	must(tb, err)
	d, err := r.Dataset(tb.Context(), "metrics")
	must(tb, err)
	return r, d
}

// begin returns a request on a dataset with these settings and blocks, whose
// names are in the order given.
func begin(tb testing.TB, settings string, blocks ...[]promtest.Series) *promproxy.Request {
	tb.Helper()
	return beginOn(tb, dataset(tb, settings, blocks...))
}

// block returns series as those of a block with the external label "scraper".
func block(scraper string, all ...promtest.Series) []promtest.Series {
	return append(all, promtest.Series{Labels: labels.FromStrings("scraper", scraper)})
}

// dataset serves the blocks until the test ends. A last series without samples gives a block's external labels.
func dataset(tb testing.TB, settings string, blocks ...[]promtest.Series) *router.Dataset {
	tb.Helper()
	dir := filepath.Join(tb.TempDir(), "metrics")
	for i, block := range blocks {
		path := filepath.Join(dir, string(rune('a'+i)))
		must(tb, os.Rename(promtest.WriteBlock(tb, dir, block), path))
		if last := block[len(block)-1]; len(last.Samples) == 0 {
			promtest.Label(tb, path, last.Labels.Map())
		}
	}
	must(tb, os.WriteFile(filepath.Join(dir, "dataset.yaml"), []byte(settings), 0o600))
	r, d := open(tb, filepath.Dir(dir))
	tb.Cleanup(func() { must(tb, r.Close()) })
	return d
}

func beginOn(tb testing.TB, d *router.Dataset) *promproxy.Request {
	tb.Helper()
	engine, err := promproxy.New(promproxy.Options{})
	must(tb, err)
	request, err := engine.Begin(tb.Context(), d, promproxy.RequestOptions{})
	must(tb, err)
	tb.Cleanup(request.Close)
	return request
}

func metric(name string, more ...string) labels.Labels {
	return labels.FromStrings(append([]string{"__name__", name}, more...)...)
}

func anyMetric() *labels.Matcher { return labels.MustNewMatcher(labels.MatchNotEqual, "__name__", "") }

// read returns the samples of every series.
func read(tb testing.TB, r *promproxy.Request, hints storage.SelectHints) []promtest.Series {
	tb.Helper()
	found, err := r.Select(hints, anyMetric())
	must(tb, err)
	all, err := promtest.Read(&listSet{rest: found, SeriesSet: storage.EmptySeriesSet()})
	must(tb, err)
	return all
}

type listSet struct {
	storage.SeriesSet
	rest []storage.Series
	at   storage.Series
}

func (s *listSet) At() storage.Series { return s.at }

func (s *listSet) Next() bool {
	if len(s.rest) == 0 {
		return false
	}
	s.at, s.rest = s.rest[0], s.rest[1:]
	return true
}
