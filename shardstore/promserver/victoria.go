package promserver

import (
	"context"
	"math"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/prometheus/prometheus/storage"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

// victoriaLatest is the last millisecond that VictoriaMetrics can be asked for, since it
// holds a request's times as nanoseconds.
const victoriaLatest = math.MaxInt64 / 1_000_000

// victoria is a VictoriaMetrics server.
type victoria struct {
	*server
	limits atomic.Pointer[listLimits] // nil until the server has answered
}

func (v *victoria) Info() shardstore.Info {
	info := v.server.Info()
	info.Range.Start = max(info.Range.Start, 0)
	return info
}

// Discover derives the range from the server's retention. The server accepts samples for
// any time within that, so the range of its current samples would be no bound.
func (v *victoria) Discover(ctx context.Context) (span.Range, error) {
	ctx, cancel := v.client.Limit(metrics.WithHeaders(ctx, nil))
	defer cancel()
	lines, err := v.ownMetrics(ctx, `flag{name="`)
	if err != nil && !notOffered(err) {
		return span.Range{}, err
	}
	flags, set := map[string]string{}, map[string]bool{}
	for _, line := range lines {
		name, rest, _ := strings.Cut(line, `", value="`)
		flags[name], _, _ = strings.Cut(rest, `"`)
		set[name] = strings.Contains(rest, `is_set="true"`)
	}
	v.limits.Store(parseListLimits(flags, set))

	var first int64
	if days := retentionDays(flags["retentionPeriod"]); days > 0 {
		// The server may return expired samples until their whole month has expired. The
		// extra day allows for clock skew.
		year, month, _ := v.now().UTC().AddDate(0, 0, -days-1).Date()
		first = max(time.Date(year, month, 1, 0, 0, 0, 0, time.UTC).UnixMilli(), 0)
	}
	return metrics.Range(first, math.MaxInt64), nil
}

// retentionDays returns a value of -retentionPeriod in days, rounded up, or 0 if it
// can't be parsed. A bare number means months.
func retentionDays(text string) int {
	number := strings.TrimRight(text, "hdwMy")
	n, err := strconv.ParseFloat(number, 64)
	if err != nil || !(n < 1e6) {
		return 0
	}
	unit := map[string]float64{"h": 1.0 / 24, "d": 1, "w": 7, "": 31, "M": 31, "y": 365}[text[len(number):]]
	return int(math.Ceil(n * unit))
}

// Traits prevents pass-through, since MetricsQL differs from PromQL.
func (v *victoria) Traits(context.Context) (metrics.Traits, error) {
	return metrics.Traits{}, nil
}

func (v *victoria) Querier(mint, maxt int64) (storage.Querier, error) {
	mint, maxt = max(mint, 0), min(maxt, victoriaLatest)
	if mint > maxt {
		return storage.NoopQuerier(), nil
	}
	return victoriaQuerier{&querier{v.server, v, mint, maxt}}, nil
}
