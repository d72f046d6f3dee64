package promserver

import (
	"math"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/prompb"
	"github.com/prometheus/prometheus/util/annotations"
)

// The first and the last millisecond of the years 1 to 9999, which bound the times that are sent in RFC
// 3339.
const (
	earliest = -62135596800_000
	latest   = 253402300799_999
)

// chunkRange is the longest time that a Prometheus chunk spans, in milliseconds.
const chunkRange = 2 * 3600 * 1000

// query is an inclusive range of milliseconds, and matchers.
type query struct {
	mint, maxt int64
	matchers   []*labels.Matcher
	warnings   *annotations.Annotations // collects the server's warnings
	hints      *prompb.ReadHints        // only for a peer, which uses them to choose the aggregate of a downsampled block
}

func (q query) during(mint, maxt int64) query {
	q.mint, q.maxt = mint, maxt
	return q
}

// widened extends q to multiples of two hours, at which Prometheus always ends a chunk.
// Prometheus sends a whole chunk as stored, but re-encodes a chunk that the range cuts,
// which takes three times as long as sending the whole two hours.
func (q query) widened() query {
	if q.mint <= 0 || q.maxt >= math.MaxInt64-chunkRange {
		return q
	}
	return q.during(q.mint-q.mint%chunkRange, q.maxt-q.maxt%chunkRange+chunkRange-1)
}

func (q query) with(t labels.MatchType, name, value string) query {
	q.matchers = append(slices.Clip(q.matchers), &labels.Matcher{Type: t, Name: name, Value: value})
	return q
}

// withAnyMatcher returns q with at least one matcher, which some routes require.
func (q query) withAnyMatcher() query {
	if len(q.matchers) == 0 {
		return q.with(labels.MatchNotEqual, model.MetricNameLabel, "")
	}
	return q
}

func (q query) matches(lset labels.Labels) bool {
	return !slices.ContainsFunc(q.matchers, func(m *labels.Matcher) bool { return !m.Matches(lset.Get(m.Name)) })
}

// hasLegacyName reports whether every server accepts m's label name in a selector.
// Other matchers are applied locally.
func hasLegacyName(m *labels.Matcher) bool { return model.LegacyValidation.IsValidLabelName(m.Name) }

// form returns q as HTTP parameters. It always states the range, since VictoriaMetrics
// defaults to one day.
func (q query) form() url.Values {
	form := url.Values{"start": {timeText(q.mint)}, "end": {timeText(q.maxt)}}
	if len(q.matchers) == 0 {
		return form
	}
	var terms []string
	selective := false
	for _, m := range q.matchers {
		if hasLegacyName(m) {
			terms = append(terms, (&labels.Matcher{Type: m.Type, Name: m.Name, Value: portableValue(m)}).String())
			selective = selective || !m.Matches("")
		}
	}
	if !selective {
		terms = append(terms, model.MetricNameLabel+`!=""`)
	}
	form.Set("match[]", "{"+strings.Join(terms, ",")+"}")
	return form
}

func timeText(ms int64) string {
	return time.UnixMilli(min(max(ms, earliest), latest)).UTC().Format(time.RFC3339Nano)
}

// portableValue returns m's value, flagged so that a dot matches a newline, which is the
// default only since Prometheus 3. A pattern without a wildcard dot is left unchanged, so
// that the servers' fast paths still apply.
func portableValue(m *labels.Matcher) string {
	if (m.Type == labels.MatchRegexp || m.Type == labels.MatchNotRegexp) && strings.Count(m.Value, ".") > strings.Count(strings.ReplaceAll(m.Value, `\\`, ""), `\.`) {
		return "(?s)" + m.Value
	}
	return m.Value
}
