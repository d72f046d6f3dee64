package promapi

import (
	"errors"
	"fmt"
	"strings"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/timesplice/timesplice/router/promproxy"
)

// The routes in this file merge the replies of the servers behind timesplice.

// merged returns the handler of a route, given the method that finds its data.
func merged[T any](find func(*promproxy.Request) (T, error)) func(*exchange) error {
	return func(x *exchange) error {
		promRequest, err := x.begin()
		if err != nil {
			return err
		}
		return x.reply(find(promRequest))
	}
}

func (x *exchange) rules() error {
	p := &x.params
	f := promproxy.RuleFilter{
		Type: strings.ToLower(p.Get("type")), Names: p.Values["rule_name[]"], Groups: p.Values["rule_group[]"], Files: p.Values["file[]"],
		Selectors: x.selectors(), ExcludeAlerts: p.flag("exclude_alerts"), GroupLimit: p.limit("group_limit"), NextToken: p.Get("group_next_token"),
	}
	switch {
	case f.Type != "" && f.Type != "alert" && f.Type != "record":
		p.check("type", fmt.Errorf("not supported value %q", f.Type))
	case f.GroupLimit == 0 && p.Get("group_limit") != "":
		p.check("group_limit", errors.New("it must be more than 0"))
	case f.GroupLimit == 0 && f.NextToken != "":
		p.check("group_next_token", errors.New("it needs group_limit too"))
	}
	return merged(func(r *promproxy.Request) (map[string]any, error) { return r.Rules(f) })(x)
}

func (x *exchange) targets() error {
	return merged(func(r *promproxy.Request) (map[string]any, error) {
		return r.Targets(strings.ToLower(x.params.Get("state")), x.params.Get("scrapePool"))
	})(x)
}

func (x *exchange) targetMetadata() (err error) {
	p := &x.params
	var target []*labels.Matcher
	if text := p.Get("match_target"); text != "" {
		if err := x.checkSize("match_target"); err != nil {
			return err
		}
		target, err = x.Engine.Parser().ParseMetricSelector(text)
		p.check("match_target", err)
	}
	limit := p.signedLimit("limit")
	return merged(func(r *promproxy.Request) ([]map[string]any, error) {
		return r.TargetMetadata(target, p.Get("metric"), limit)
	})(x)
}
