package peer_test

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/timesplice/timesplice/internal/test/promtest"
)

func TestADownsampledBlockOnAnotherNode(t *testing.T) {
	here, a, b := threeNodes(t)
	series := []promtest.Series{promtest.Floats(labels.FromStrings("__name__", "x"), 1, 30_000, 1, 2, 3, 10)}
	add := func(n *node, resolution time.Duration) {
		must(t, os.MkdirAll(n.path(""), 0o777))
		promtest.WriteThanosBlock(t, n.path(""), series, resolution, map[string]string{"cluster": "eu"})
		n.rescan()
		here.rescan()
	}
	add(a, 5*time.Minute)
	for query, want := range map[string]string{
		"x": "{}4", "sum_over_time(x[20m])": "{}16", "count_over_time(x[20m])": "{}4", "max_over_time(x[20m])": "{}10",
	} {
		if got, remarks := here.ask(query); got != want || strings.Count(remarks, "resolution of 5m") != 1 {
			t.Errorf("%s gives %s (%s), want %s and one warning", query, got, remarks, want)
		}
	}
	here.answers("changes(x[20m])", "error", "needs raw samples")
	add(b, 0)
	here.answers("x", "{}10", "")
	here.answers("count_over_time(x[20m])", "{}4", "")
}
