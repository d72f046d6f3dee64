package promapi

import (
	"runtime"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/common/model"

	"github.com/timesplice/timesplice/router/promproxy"
)

// isPlaceholder reports whether a static route exists only so that clients of Prometheus work.
func isPlaceholder(path string) bool { return path != "status/buildinfo" && path != "status/flags" }

// staticRoutes returns the data of the routes whose replies never change: those of a
// Prometheus that has no configuration and keeps no head block.
func staticRoutes(engine promproxy.Options, started time.Time) map[string]any {
	none := []any{}
	return map[string]any{
		// Grafana chooses its requests by the version. There is no "features" member, since
		// Grafana would take the server for Mimir.
		"status/buildinfo": object{
			"version": promproxy.Version, "revision": "timesplice", "branch": "",
			"buildUser": "", "buildDate": "", "goVersion": runtime.Version(),
		},
		"status/flags": object{
			"enable-feature":        strings.Join(engine.Features, ","),
			"query.lookback-delta":  model.Duration(engine.Lookback).String(),
			"query.max-concurrency": strconv.Itoa(engine.MaxConcurrent),
			"query.max-samples":     strconv.Itoa(engine.MaxSamples),
			"query.timeout":         model.Duration(engine.Timeout).String(),
		},
		"status/config": object{"yaml": "global:\n  evaluation_interval: 1m\n"},
		"status/runtimeinfo": object{
			"startTime": started.UTC(), "lastConfigTime": started.UTC(), "reloadConfigSuccess": true,
			"GOMAXPROCS": runtime.GOMAXPROCS(0), "storageRetention": "",
		},
		"status/tsdb": object{
			"headStats":               object{"numSeries": 0, "numLabelPairs": 0, "chunkCount": 0, "minTime": 0, "maxTime": 0},
			"seriesCountByMetricName": none, "labelValueCountByLabelName": none,
			"memoryInBytesByLabelName": none, "seriesCountByLabelValuePair": none,
		},
		"status/walreplay": object{"min": 0, "max": 0, "current": 0},
	}
}
