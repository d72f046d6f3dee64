package wire

import (
	"encoding/csv"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/timesplice/timesplice/catalog/calendar"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

// ParseQuery reads the parameters from, to, at, tz, by, where, select, order and cursor. An empty
// one counts as absent, except that an empty at is an error, since it would select all of time.
func ParseQuery(params url.Values, now time.Time) (router.Query, error) {
	r, err := parseRange(params, now)
	if err != nil {
		return router.Query{}, err
	}
	q := router.Query{Range: r, Cursor: params.Get("cursor")}
	switch by := params.Get("by"); by {
	case "", "overlap":
	case "start":
		q.By = router.ByStart
	case "end":
		q.By = router.ByEnd
	default:
		return q, fmt.Errorf("by is overlap, start or end, not %.40q", by)
	}
	order := params.Get("order")
	if q.Descending = order == "desc"; !q.Descending && order != "asc" && order != "" {
		return q, fmt.Errorf("order is asc or desc, not %.40q: to sort by a field, use SQL", order)
	}
	if q.Select, err = parseNames(params.Get("select")); err != nil {
		return q, err
	}
	q.Where, err = ParseFilter(params["where"])
	return q, err
}

// parseNames reads a list as a row of CSV, so a name with a comma goes in double quotes.
func parseNames(text string) ([]string, error) {
	if strings.TrimSpace(text) == "" {
		return nil, nil
	}
	row := csv.NewReader(strings.NewReader(text))
	row.TrimLeadingSpace, row.LazyQuotes = true, true
	rows, err := row.ReadAll()
	if err != nil || len(rows) != 1 || slices.Contains(rows[0], "") {
		return nil, fmt.Errorf("select is a list of fields such as town,minutes, not %.100q", text)
	}
	return rows[0], nil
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
		at, err := parseBound(params.Get("at"), now, zone)
		if err != nil {
			return r, fmt.Errorf("at: %w", err)
		}
		return span.At(at), nil
	}
	r = span.All()
	if from != "" {
		if r.Start, err = parseBound(from, now, zone); err != nil {
			return r, fmt.Errorf("from: %w", err)
		}
	}
	if to != "" {
		if r.End, err = parseBound(to, now, zone); err != nil {
			return r, fmt.Errorf("to: %w", err)
		}
	}
	return r, r.Check()
}

var unixTime = regexp.MustCompile(`^\s*(-?\d+)(\d{3})(?:\.(\d+))?\s*$`)

// parseBound is [span.ParseIn], except that a number too large for Unix seconds counts milliseconds.
func parseBound(text string, now time.Time, zone *time.Location) (span.Time, error) {
	t, err := span.ParseIn(text, now, zone)
	if err == nil || !unixTime.MatchString(text) {
		return t, err
	}
	if t, err = span.ParseIn(unixTime.ReplaceAllString(text, "$1.$2$3"), now, zone); err != nil {
		return 0, fmt.Errorf("%q lies outside the years 1 to 9999 (a number counts seconds, or else milliseconds)", text)
	}
	return t, nil
}

// ParseZone returns the zone with that name or offset. The empty name is UTC.
func ParseZone(name string) (*time.Location, error) {
	zone, err := calendar.ParseZone(strings.Replace(name, " ", "+", 1)) // an unescaped "+" in a URL arrives as a space
	if err != nil {
		return nil, fmt.Errorf("tz: %w", err)
	}
	return zone, nil
}
