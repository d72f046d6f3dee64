package wire

import (
	"errors"
	"fmt"
	"net/url"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

// ParseQuery reads the parameters from, to, at, where and cursor. One that is
// empty counts as left out, except for at, where that would select all of time.
func ParseQuery(params url.Values, now time.Time) (router.Query, error) {
	r, err := parseRange(params, now)
	if err != nil {
		return router.Query{}, err
	}
	where, err := ParseFilter(params["where"])
	return router.Query{Range: r, Where: where, Cursor: params.Get("cursor")}, err
}

// ParseFilter reads conditions, leaving out those that are empty.
func ParseFilter(conditions []string) (where shardstore.Filter, err error) {
	for _, text := range conditions {
		if where, err = appendCondition(where, text); err != nil {
			return nil, err
		}
	}
	return where, nil
}

func appendCondition(where shardstore.Filter, text string) (shardstore.Filter, error) {
	if text == "" {
		return where, nil
	}
	condition, err := shardstore.ParseCondition(text)
	if err != nil {
		return nil, fmt.Errorf("where: %w", err)
	}
	return append(where, condition), nil
}

func parseRange(params url.Values, now time.Time) (r span.Range, err error) {
	from, to := params.Get("from"), params.Get("to")
	if params.Has("at") {
		if from != "" || to != "" {
			return r, errors.New("at can't be combined with from or to")
		}
		at, err := span.Parse(params.Get("at"), now)
		if err != nil {
			return r, fmt.Errorf("at: %w", err)
		}
		return span.At(at), nil
	}
	r = span.All()
	if from != "" {
		if r.Start, err = span.Parse(from, now); err != nil {
			return r, fmt.Errorf("from: %w", err)
		}
	}
	if to != "" {
		if r.End, err = span.Parse(to, now); err != nil {
			return r, fmt.Errorf("to: %w", err)
		}
	}
	return r, r.Check()
}
