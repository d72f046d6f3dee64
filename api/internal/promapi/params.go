package promapi

import (
	"errors"
	"fmt"
	"math"
	"net/url"
	"strconv"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/timesplice/timesplice/internal/base/quota"
)

// The minimum and maximum time of Prometheus's API, in seconds. They leave room for any
// offset within an int64 of milliseconds. Clients send them to mean "unbounded".
const (
	minSeconds = math.MinInt64/1000 + 62135596801
	maxSeconds = math.MaxInt64/1000 - 62135596801
)

func minTime() time.Time { return time.Unix(minSeconds, 0).UTC() }
func maxTime() time.Time { return time.Unix(maxSeconds, 999_999_999).UTC() }

// params parses a request's parameters, and keeps the first error.
type params struct {
	url.Values
	err error
}

func invalid(name string, err error) error {
	return classifiedError{badData, fmt.Errorf("invalid parameter %q: %w", name, err)}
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
		p.check(name, fmt.Errorf("must be true or false, not %q", p.Get(name)))
	}
	return on
}

// limit returns 0 if there is no limit.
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

// signedLimit reads a limit of the metadata routes, where a negative value means no limit.
func (p *params) signedLimit(name string) int {
	if p.Get(name) == "" {
		return -1
	}
	n, err := strconv.Atoi(p.Get(name))
	if err != nil && p.err == nil {
		p.err = classifiedError{badData, fmt.Errorf("%s must be a number", name)}
	}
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

// timeout returns 0 if none is given.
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
		if text == extreme.Format(time.RFC3339Nano) { // its year has more digits than Parse accepts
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

const (
	// maxTerms limits the operators, brackets and matchers in the PromQL of a request. That also
	// limits the recursion depth of the parser and the engine.
	maxTerms = 10_000
	// parsedBytes estimates the memory per byte of a parsed query, with its compiled patterns.
	parsedBytes = 64
)

// checkSize rejects PromQL that is too large to parse, and otherwise charges the request's
// quota for parsing it.
func (x *exchange) checkSize(parameter string) error {
	size, texts := 0, x.r.Form[parameter]
	for _, text := range texts {
		size += len(text) + 1
	}
	if size > maxTerms && countTerms(texts) > maxTerms {
		return invalid(parameter, fmt.Errorf("it is over the limit of %d selectors, matchers, operators and brackets: send it in parts", maxTerms))
	}
	return quota.From(x.r.Context()).Hold(int64(size) * parsedBytes)
}

// countTerms stops counting once it exceeds the limit. It leaves syntax errors to the parser.
func countTerms(texts []string) (n int) {
	for _, text := range texts {
		var item parser.Item
		n++
		for lexer := parser.Lex(text); n <= maxTerms && item.Typ != parser.EOF && item.Typ != parser.ERROR; {
			lexer.NextItem(&item)
			if item.Typ.IsOperator() || item.Typ == parser.EQL || item.Typ == parser.LEFT_PAREN || item.Typ == parser.LEFT_BRACKET {
				n++
			}
		}
	}
	return n
}
