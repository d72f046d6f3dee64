package promserver

import (
	"maps"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/timesplice/timesplice/internal/test/promtest"
)

func hasExternalLabels(t *testing.T, s shard, want map[string]string) {
	t.Helper()
	if got := s.Info().Labels; got.Unknown || !maps.Equal(got.External, want) {
		t.Errorf("the labels are %+v, want %v", got, want)
	}
}

func TestAReadChecksTheConfigurationOnlyIfItsReplyIsNew(t *testing.T) {
	t.Parallel()
	all := []promtest.Series{point("a", noon), point("b", noon)}
	server := promtest.Prometheus(t, promtest.Options{Series: all, ExternalLabels: map[string]string{"region": "eu"}})
	var requests atomic.Int64
	counted := func(hidden bool) shard {
		return open(t, relay(t, server, func(r *http.Request) bool {
			requests.Add(1)
			return !hidden || !strings.Contains(r.URL.Path, "/status/")
		}))
	}
	for _, s := range []shard{counted(false), counted(true)} {
		holds(t, s, "b", all)
		for _, c := range []struct {
			selector string
			requests int64
		}{{`{__name__=~"a|b"}`, 1}, {"none", 1}, {"a", 2}, {"a", 1}, {"b", 1}} {
			requests.Store(0)
			if holds(t, s, c.selector, all); requests.Load() != c.requests {
				t.Errorf("%s took %d requests, want %d", c.selector, requests.Load(), c.requests)
			}
		}
	}
}

// The series differ only in labels that also become external, and each read has been checked before.
func TestTheFirstReadAfterAReloadIsRight(t *testing.T) {
	t.Parallel()
	all := []promtest.Series{
		promtest.Floats(labels.FromStrings("__name__", "up"), noon, 1, 1),
		promtest.Floats(labels.FromStrings("__name__", "up", "region", "eu"), noon, 1, 2),
	}
	server := promtest.Prometheus(t, promtest.Options{Series: all})
	shards := map[shard]string{}
	for _, selector := range []string{`up`, `up{region=""}`, `up{region="eu"}`} {
		shards[open(t, server.Descriptor())], shards[open(t, gateway(t, server))] = selector, selector
	}
	for _, external := range []map[string]string{nil, {"region": "eu"}, {"region": "us"}, {"region": "us", "zone": "z"}, {"zone": "z"}, nil, {"region": "eu"}} {
		server.Reload(t, promtest.Options{ExternalLabels: external})
		for s, selector := range shards {
			// A stored label hides an external one of its name.
			if holds(t, s, selector, all); selector != `up{region="eu"}` {
				hasExternalLabels(t, s, external)
			}
		}
	}
}

func TestDiscoveryInfersHiddenExternalLabels(t *testing.T) {
	t.Parallel()
	server := promtest.Prometheus(t, promtest.Options{Series: promtest.Synthetic(1, 4, noon, noon+hour, 60_000)})
	s := open(t, gateway(t, server))
	if !s.Info().Labels.Unknown {
		t.Error("the labels are known before discovery")
	}
	for _, external := range []map[string]string{{"region": "eu", "replica": "a"}, {"region": "us"}, nil} {
		server.Reload(t, promtest.Options{ExternalLabels: external})
		_, err := s.Discover(t.Context())
		must(t, err)
		hasExternalLabels(t, s, external)
	}
}

func TestInfoDoesntAllocate(t *testing.T) {
	s := open(t, "kind: prometheus\nurl: http://127.0.0.1:1\nlabels: {region: eu}")
	if n := testing.AllocsPerRun(100, func() { s.Info() }); n > 0 {
		t.Errorf("it allocates %v times", n)
	}
}
