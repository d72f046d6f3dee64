package promapi

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/util/stats"

	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/base/trace"
	"github.com/timesplice/timesplice/router/promproxy"
)

const maxSteps = 11_000

func (x *exchange) instantQuery() error {
	return x.query(promproxy.Query{Start: x.params.timeOr("time", x.Now())})
}

func (x *exchange) rangeQuery() error {
	p := &x.params
	q := promproxy.Query{Start: p.time("start"), End: p.time("end")}
	if q.End.Before(q.Start) {
		p.check("end", errors.New("end timestamp must not be before start time"))
	}
	switch q.Step = p.duration("step"); {
	case p.err != nil:
	case q.Step <= 0:
		p.check("step", errors.New("zero or negative query resolution step widths are not accepted. Try a positive integer"))
	case q.Step < time.Millisecond:
		p.check("step", errors.New("a step must be at least 1ms"))
	case uint64(q.End.UnixMilli()-q.Start.UnixMilli())/uint64(q.Step.Milliseconds()) > maxSteps: // a Duration would overflow at 292 years
		return classifiedError{badData, errors.New("exceeded maximum resolution of 11,000 points per timeseries. Try decreasing the query resolution (?step=XX)")}
	}
	return x.query(q)
}

// query completes q from the parameters that instant and range queries share, and answers it.
func (x *exchange) query(q promproxy.Query) error {
	p := &x.params
	limit, wantStats, explain := p.limit("limit"), p.Get("stats") != "", p.flag("explain")
	if p.Get("lookback_delta") != "" {
		q.Lookback = p.duration("lookback_delta")
	}
	q.Expr, q.Stats, q.StepStats, q.JSON = p.Get("query"), wantStats || explain, p.Get("stats") == "all", limit == 0
	if traced := trace.From(x.r.Context()); explain && traced != nil {
		traced.Explain()
	}
	promRequest, err := x.begin()
	if err != nil {
		return err
	}
	result, err := promRequest.Query(q)
	if is[promproxy.SyntaxError](err) {
		return invalid("query", err)
	}
	if err != nil {
		return err
	}
	defer result.Close()

	const pointBytes, sampleBytes = 16, 64 // the estimated memory of each
	value, bytes := result.Value, len(result.JSON)
	switch v := value.(type) {
	case promql.Vector:
		v = truncate(x, v, limit)
		value, bytes = v, v.TotalSamples()*sampleBytes
	case promql.Matrix:
		v = truncate(x, v, limit)
		value, bytes = v, v.TotalSamples()*pointBytes
	}
	if err := x.Hold(x.r, int64(bytes)); err != nil {
		return err
	}
	var statsJSON, explainJSON []byte
	if wantStats {
		if statsJSON, err = json.Marshal(stats.NewQueryStats(result.Stats)); err != nil {
			return err
		}
	}
	if explain {
		if explainJSON, err = json.Marshal(trace.From(x.r.Context()).Report()); err != nil {
			return err
		}
	}
	if result.Passed {
		x.w.Header().Set(passedHeader, "true")
	} else if result.Split {
		x.w.Header().Set(passedHeader, "steps")
	}
	x.w.Header().Set(wire.CacheHeader, wire.CacheVerdict(result.Cached))
	x.annotations = result.Annotations
	x.replyWith(func(e *encoder) {
		e.raw(`{"resultType":"` + string(result.Type) + `","result":`)
		if result.JSON != nil {
			e.encoded(result.JSON)
		} else {
			e.value(value)
		}
		if wantStats {
			e.raw(`,"stats":`).encoded(statsJSON)
		}
		if explain {
			e.raw(`,"explain":`).encoded(explainJSON)
		}
		e.raw("}")
	})
	return nil
}

func (x *exchange) formatQuery() error {
	expr, err := x.Engine.Parser().ParseExpr(x.r.Form.Get("query"))
	if err != nil {
		return invalid("query", err)
	}
	return x.reply(expr.Pretty(0), nil)
}

func (x *exchange) parseQuery() error {
	expr, err := x.Engine.Parser().ParseExpr(x.r.Form.Get("query"))
	if err != nil {
		return invalid("query", err)
	}
	if err := x.reply(tree(expr), nil); err != nil {
		return fmt.Errorf("the syntax tree can't be written as JSON: %w", err)
	}
	return nil
}
