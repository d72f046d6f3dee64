package promapi

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/format/promjson"
	"github.com/timesplice/timesplice/router/promproxy"
)

// timeRange reads start and end, which default to all time.
func (p *params) timeRange() promproxy.Match {
	return promproxy.Match{Start: p.timeOr("start", minTime()).UnixMilli(), End: p.timeOr("end", maxTime()).UnixMilli()}
}

func (x *exchange) selectors() [][]*labels.Matcher {
	selectors, err := x.Engine.Parser().ParseMetricSelectors(x.params.Values["match[]"])
	x.params.check("match[]", err)
	for _, matchers := range selectors {
		if !slices.ContainsFunc(matchers, func(m *labels.Matcher) bool { return !m.Matches("") }) {
			x.params.check("match[]", errors.New("match[] must contain at least one non-empty matcher"))
		}
	}
	return selectors
}

// lookUp parses match[], start, end and limit, and calls find with them.
func lookUp[T any](x *exchange, find func(*promproxy.Request, promproxy.Match) ([]T, error)) ([]T, error) {
	p := &x.params
	limit, m := p.limit("limit"), p.timeRange()
	if 0 < limit && limit < math.MaxInt {
		m.Limit = limit + 1 // the extra result reveals truncation
	}
	m.Selectors = x.selectors()
	promRequest, err := x.begin()
	if err != nil {
		return nil, err
	}
	found, err := find(promRequest, m)
	return truncate(x, wire.List(found), limit), err
}

func (x *exchange) series() error {
	if !x.r.Form.Has("match[]") {
		return classifiedError{badData, errors.New("no match[] parameter provided")}
	}
	found, err := lookUp(x, (*promproxy.Request).Series)
	if err != nil {
		return err
	}
	x.replyWith(func(e *encoder) { array(e, found, with(e, promjson.AppendLabels)) })
	return nil
}

func (x *exchange) labelNames() error {
	return x.reply(lookUp(x, (*promproxy.Request).LabelNames))
}

func (x *exchange) labelValues() error {
	name := x.label
	if strings.HasPrefix(name, "U__") {
		name = model.UnescapeName(name, model.ValueEncodingEscaping)
	}
	if !model.UTF8Validation.IsValidLabelName(name) {
		return classifiedError{badData, fmt.Errorf("invalid label name: %q", name)}
	}
	return x.reply(lookUp(x, func(r *promproxy.Request, m promproxy.Match) ([]string, error) { return r.LabelValues(name, m) }))
}

func (x *exchange) exemplars() error {
	p := &x.params
	m := p.timeRange()
	if p.err != nil {
		return p.err
	}
	if m.End < m.Start {
		return classifiedError{badData, errors.New("end timestamp must not be before start timestamp")}
	}
	expr, err := x.Engine.Parser().ParseExpr(p.Get("query"))
	if err != nil {
		return classifiedError{badData, err}
	}
	m.Selectors = parser.ExtractSelectors(expr)
	promRequest, err := x.begin()
	if err != nil {
		return err
	}
	found, err := promRequest.Exemplars(m)
	return x.reply(wire.List(found), err)
}

func (x *exchange) metadata() error {
	limit, perMetric := x.params.signedLimit("limit"), x.params.signedLimit("limit_per_metric")
	promRequest, err := x.begin()
	if err != nil {
		return err
	}
	all, err := promRequest.Metadata(x.r.Form.Get("metric"))
	for i, name := range slices.Sorted(maps.Keys(all)) {
		if 0 < perMetric && perMetric < len(all[name]) {
			all[name] = all[name][:perMetric]
		}
		if 0 <= limit && limit <= i {
			delete(all, name)
		}
	}
	return x.reply(all, err)
}
