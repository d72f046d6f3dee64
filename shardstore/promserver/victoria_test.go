package promserver

import (
	"errors"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

func TestVictoriaMetricsShowsTheLastMillisecond(t *testing.T) {
	t.Parallel()
	all := []promtest.Series{promtest.Floats(labels.FromStrings("__name__", "x"), noon, 1, make([]float64, 100)...)}
	s := open(t, promtest.VictoriaMetrics(t, promtest.Options{Series: all}).Descriptor())
	for _, p := range all[0].Samples {
		got, err := promtest.Select(t.Context(), s, p.T, p.T, promtest.Matchers(t, "x")...)
		if err != nil || promtest.Text(got) != promtest.Text(promtest.Cut(all, p.T, p.T)) {
			t.Errorf("at %d: got %v and %q", p.T, err, promtest.Text(got))
		}
	}
}

func TestDiscoverVictoriaMetrics(t *testing.T) {
	t.Parallel()
	// Samples that have expired are left by a server with a longer retention.
	now, data := time.Now().UnixMilli(), "-storageDataPath="+t.TempDir()
	server := promtest.VictoriaMetrics(t, promtest.Options{Series: promtest.Synthetic(1, 1, now-70*day, now, day), Flags: []string{data}})
	server.Shutdown()
	server = promtest.VictoriaMetrics(t, promtest.Options{Prefix: "/vm", Flags: []string{data, "-retentionPeriod=2d"}})
	s := open(t, server.Descriptor())
	found, err := s.Discover(t.Context())
	must(t, err)
	shown, err := promtest.Select(t.Context(), s, 0, now, promtest.Matchers(t, "requests_total")...)
	must(t, err)
	if first, _ := metrics.Bounds(found); len(shown) != 1 || shown[0].Samples[0].T < first || first < now-35*day || found.End != span.Max {
		t.Errorf("discovered %s, and it shows %s", found, promtest.Text(shown))
	}

	discovers(t, open(t, "kind: victoriametrics\nurl: "+serve(t, http.NotFound)), span.Range{End: span.Max})
	server.Stop()
	if _, err := s.Discover(t.Context()); !errors.Is(err, shardstore.ErrRemote) {
		t.Errorf("when it is down: %v", err)
	}
}

func TestListThatVictoriaMetricsCutsShort(t *testing.T) {
	t.Parallel()
	wide := promtest.Floats(labels.FromStrings("__name__", "wide", "a", "1", "b", "1", "c", "1", "d", "1"), noon, 1, 1)
	s := open(t, promtest.VictoriaMetrics(t, promtest.Options{
		Series: append(promtest.Synthetic(1, 20, noon, noon, 1), wide), Flags: []string{"-search.maxTagValues=4", "-search.maxTagKeys=3"},
	}).Descriptor())
	q, err := s.Querier(noon-hour, noon)
	must(t, err)
	// Before a discovery the limits are unknown, as they always are for a cluster.
	for _, limits := range []string{"unknown", "known"} {
		for name, want := range map[string]int{"instance": 10, "a": 1} {
			if values, _, err := q.LabelValues(t.Context(), name, nil); err != nil || len(values) != want {
				t.Errorf("with %s limits, %s has the values %q (%v)", limits, name, values, err)
			}
		}
		_, err = s.Discover(t.Context())
		must(t, err)
	}
	if names, _, err := q.LabelNames(t.Context(), nil); err != nil || !slices.Equal(names, []string{"__name__", "a", "b", "c", "d", "instance", "job"}) {
		t.Errorf("got the names %q (%v)", names, err)
	}
}

func TestRetentionDays(t *testing.T) {
	for text, want := range map[string]int{"1": 31, "1.5": 47, "3M": 93, "36h": 2, "2w": 14, "100y": 36500, "1d12h": 0, "90m": 0, "NaN": 0, "": 0} {
		if got := retentionDays(text); got != want {
			t.Errorf("%q is %d days, want %d", text, got, want)
		}
	}
}
