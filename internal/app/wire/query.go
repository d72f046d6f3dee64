package wire

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

// ParseQuery reads the parameters from, to, at, tz, where and cursor. An empty one
// counts as absent, except that an empty at is an error, since it would select all of time.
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
	if len(where) == shardstore.MaxConditions {
		return nil, fmt.Errorf("where: %w", shardstore.ErrManyConditions)
	}
	condition, err := shardstore.ParseCondition(text)
	if err != nil {
		return nil, fmt.Errorf("where: %w", err)
	}
	return append(where, condition), nil
}

func parseRange(params url.Values, now time.Time) (r span.Range, err error) {
	zone, err := ParseZone(params.Get("tz"))
	if err != nil {
		return r, err
	}
	from, to := params.Get("from"), params.Get("to")
	if params.Has("at") {
		if from != "" || to != "" {
			return r, errors.New("at can't be combined with from or to")
		}
		at, err := span.ParseIn(params.Get("at"), now, zone)
		if err != nil {
			return r, fmt.Errorf("at: %w", err)
		}
		return span.At(at), nil
	}
	r = span.All()
	if from != "" {
		if r.Start, err = span.ParseIn(from, now, zone); err != nil {
			return r, fmt.Errorf("from: %w", err)
		}
	}
	if to != "" {
		if r.End, err = span.ParseIn(to, now, zone); err != nil {
			return r, fmt.Errorf("to: %w", err)
		}
	}
	return r, r.Check()
}

// ParseZone returns the zone with that name or offset. The empty name is UTC.
func ParseZone(name string) (*time.Location, error) {
	if name == "" {
		return time.UTC, nil
	}
	// An unescaped "+" in a URL arrives as a space.
	name = strings.Replace(name, " ", "+", 1)
	if t, err := time.Parse("Z07:00", name); err == nil {
		_, offset := t.Zone()
		return time.FixedZone(name, offset), nil
	}
	// "Local" is refused: an answer must not depend on the server's own zone.
	if zone, err := time.LoadLocation(name); err == nil && zone != time.Local {
		return zone, nil
	}
	return nil, fmt.Errorf("tz: %.40q is not a known time zone: use a name such as Europe/Madrid or an offset such as +01:00", name)
}
