package promserver

import (
	"math"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/util/annotations"
)

// The first and the last millisecond that RFC 3339 can write.
const (
	earliest = -62135596800_000
	latest   = 253402300799_999
)

// query is what a read asks for.
type query struct {
	mint, maxt int64
	matchers   []*labels.Matcher
	warnings   *annotations.Annotations // gathers the server's
}

func (q query) during(mint, maxt int64) query {
	q.mint, q.maxt = mint, maxt
	return q
}

// widened extends q to multiples of two hours, at which every chunk of a Prometheus
// ends. It sends a whole chunk as it is stored, but encodes anew one that the range
// cuts, which takes it three times as long as sending the two hours.
func (q query) widened() query {
	const chunkRange = 2 * 3600 * 1000
	if q.mint <= 0 || q.maxt >= math.MaxInt64-chunkRange {
		return q
	}
	return q.during(q.mint-q.mint%chunkRange, q.maxt-q.maxt%chunkRange+chunkRange-1)
}

func (q query) with(t labels.MatchType, name, value string) query {
	q.matchers = append(slices.Clip(q.matchers), &labels.Matcher{Type: t, Name: name, Value: value})
	return q
}

// selecting returns q with a matcher at least, which some endpoints demand.
func (q query) selecting() query {
	if len(q.matchers) == 0 {
		return q.with(labels.MatchNotEqual, model.MetricNameLabel, "")
	}
	return q
}

func (q query) matches(lset labels.Labels) bool {
	return !slices.ContainsFunc(q.matchers, func(m *labels.Matcher) bool { return !m.Matches(lset.Get(m.Name)) })
}

// plain reports whether every server's selectors can spell m's name. The other
// matchers are applied here.
func plain(m *labels.Matcher) bool { return model.LegacyValidation.IsValidLabelName(m.Name) }

// form always states the range, for which VictoriaMetrics would assume a day.
func (q query) form() url.Values {
	form := url.Values{"start": {timeText(q.mint)}, "end": {timeText(q.maxt)}}
	if len(q.matchers) == 0 {
		return form
	}
	var terms []string
	selective := false
	for _, m := range q.matchers {
		if plain(m) {
			terms = append(terms, (&labels.Matcher{Type: m.Type, Name: m.Name, Value: portable(m)}).String())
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

// portable returns m's value so that a dot matches a newline, as it does only
// since Prometheus 3. Other expressions stay as they are, for the servers' shortcuts.
func portable(m *labels.Matcher) string {
	if (m.Type == labels.MatchRegexp || m.Type == labels.MatchNotRegexp) && strings.Count(m.Value, ".") > strings.Count(strings.ReplaceAll(m.Value, `\\`, ""), `\.`) {
		return "(?s)" + m.Value
	}
	return m.Value
}
