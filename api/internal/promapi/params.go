package promapi

import (
	"errors"
	"fmt"
	"math"
	"net/url"
	"strconv"
	"time"

	"github.com/prometheus/common/model"
)

// The least and the greatest time of Prometheus's API, in seconds. They leave room
// for any offset within an int64 of milliseconds. Clients send them to mean "always".
const (
	minSeconds = math.MinInt64/1000 + 62135596801
	maxSeconds = math.MaxInt64/1000 - 62135596801
)

func minTime() time.Time { return time.Unix(minSeconds, 0).UTC() }
func maxTime() time.Time { return time.Unix(maxSeconds, 999_999_999).UTC() }

// params reads parameters, and keeps the first fault.
type params struct {
	url.Values
	err error
}

func invalid(name string, err error) error {
	return failure{badData, fmt.Errorf("invalid parameter %q: %w", name, err)}
}

func (p *params) check(name string, err error) {
	if p.err == nil && err != nil {
		p.err = invalid(name, err)
	}
}

func (p *params) flag(name string) bool {
	if p.Get(name) == "" {
		return false
	}
	on, err := strconv.ParseBool(p.Get(name))
	if err != nil {
		p.check(name, fmt.Errorf("it is true or false, not %q", p.Get(name)))
	}
	return on
}

// limit is 0 for none.
func (p *params) limit(name string) int {
	if p.Get(name) == "" {
		return 0
	}
	n, err := strconv.Atoi(p.Get(name))
	if err == nil && n < 0 {
		err = errors.New("limit must be non-negative")
	}
	p.check(name, err)
	return n
}

func (p *params) time(name string) time.Time {
	t, err := parseTime(p.Get(name))
	p.check(name, err)
	return t
}

func (p *params) timeOr(name string, otherwise time.Time) time.Time {
	if p.Get(name) == "" {
		return otherwise
	}
	t, err := parseTime(p.Get(name))
	if err != nil {
		p.check(name, fmt.Errorf("invalid time value for '%s': %w", name, err))
	}
	return t
}

func (p *params) duration(name string) time.Duration {
	d, err := parseDuration(p.Get(name))
	p.check(name, err)
	return d
}

// timeout is 0 for none.
func (p *params) timeout() time.Duration {
	if p.Get("timeout") == "" {
		return 0
	}
	d := p.duration("timeout")
	if d <= 0 {
		p.check("timeout", fmt.Errorf("timeout must be positive, got %s", d))
	}
	return d
}

func parseTime(text string) (time.Time, error) {
	if f, err := strconv.ParseFloat(text, 64); err == nil && !math.IsNaN(f) {
		seconds, fraction := math.Modf(min(max(f, minSeconds), maxSeconds))
		return time.Unix(int64(seconds), int64(math.Round(fraction*1000))*1e6).UTC(), nil
	}
	if t, err := time.Parse(time.RFC3339Nano, text); err == nil {
		return t, nil
	}
	for _, extreme := range []time.Time{minTime(), maxTime()} {
		if text == extreme.Format(time.RFC3339Nano) { // with more digits than Parse takes
			return extreme, nil
		}
	}
	return time.Time{}, fmt.Errorf("cannot parse %q to a valid timestamp", text)
}

func parseDuration(text string) (time.Duration, error) {
	if seconds, err := strconv.ParseFloat(text, 64); err == nil {
		if nanos := seconds * 1e9; math.Abs(nanos) < math.MaxInt64 {
			return time.Duration(nanos), nil
		}
		return 0, fmt.Errorf("cannot parse %q to a valid duration. It overflows int64", text)
	}
	d, err := model.ParseDuration(text)
	if err != nil {
		return 0, fmt.Errorf("cannot parse %q to a valid duration", text)
	}
	return time.Duration(d), nil
}
