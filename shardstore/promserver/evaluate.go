package promserver

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net/url"
	"strconv"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/prompb"

	"github.com/timesplice/timesplice/internal/format/descriptor"
)

// request is an instant query.
type request struct {
	expr         string
	at, lookback int64         // in milliseconds; lookback may be zero
	resolution   time.Duration // the coarsest data that a Thanos Query may use
}

// evaluate calls each for every series of the result that has a sample. It adds the warnings to q.
func (s *server) evaluate(ctx context.Context, q query, r request, each func(labels.Labels, []prompb.Sample) error) error {
	const path = "/api/v1/query"
	form := url.Values{
		"query": {r.expr}, "time": {timeText(r.at)},
		"partial_response": {"false"}, "max_source_resolution": {fmt.Sprint(r.resolution.Seconds(), "s")}, // for Thanos
	}
	if r.lookback > 0 {
		form.Set("lookback_delta", fmt.Sprint(r.lookback, "ms"))
	}
	warnings, err := s.decode(ctx, path, form, func(d *decoder) error {
		_, err := d.Token()
		hasResult := false
		for err == nil && d.More() {
			var key json.Token
			if key, err = d.Token(); key == "result" {
				hasResult, err = true, eachElement(d, func(one resultSeries) error { return one.pass(each) })
			} else if err == nil {
				err = d.Decode(new(json.RawMessage))
			}
		}
		if err == nil && !hasResult {
			return errors.New("the result is missing")
		} else if err == nil {
			_, err = d.Token()
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("a query in place of remote read: %w", err)
	}
	return q.warn(path, warnings)
}

// resultSeries is an element of a matrix or a vector.
type resultSeries struct {
	Metric     map[string]string
	Values     [][2]json.RawMessage
	Value      *[2]json.RawMessage
	Histograms json.RawMessage
}

func (r resultSeries) pass(each func(labels.Labels, []prompb.Sample) error) error {
	lset, err := labelsOf(r.Metric)
	if err != nil {
		return err
	}
	if r.Histograms != nil {
		return descriptor.RemoteErrorf("%.200s has native histograms, which a server without remote read can't send exactly", lset)
	}
	if r.Value != nil {
		r.Values = append(r.Values, *r.Value)
	}
	samples := make([]prompb.Sample, len(r.Values))
	for i, pair := range r.Values {
		seconds, err := strconv.ParseFloat(string(pair[0]), 64)
		text, err2 := strconv.Unquote(string(pair[1]))
		v, err3 := strconv.ParseFloat(text, 64)
		samples[i] = prompb.Sample{Timestamp: int64(math.Round(seconds * 1000)), Value: v}
		if errors.Join(err, err2, err3) != nil || i > 0 && samples[i].Timestamp <= samples[i-1].Timestamp {
			return errors.New("a sample is malformed or out of order")
		}
	}
	if len(samples) == 0 {
		return nil
	}
	return each(lset, samples)
}
