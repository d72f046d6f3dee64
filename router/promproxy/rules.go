package promproxy

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"net/url"
	"slices"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router"
)

// RuleFilter selects rules. The zero value selects all.
type RuleFilter struct {
	Type                 string // "alert" or "record"
	Names, Groups, Files []string
	Selectors            [][]*labels.Matcher // one must match a rule's labels
	ExcludeAlerts        bool
	GroupLimit           int    // of a page
	NextToken            string // from the previous page
}

// Rules returns the data of Prometheus's /api/v1/rules, merged from all servers. The servers
// get the filter too, but old ones ignore it.
func (r *Request) Rules(f RuleFilter) (map[string]any, error) {
	form := url.Values{"rule_name[]": f.Names, "rule_group[]": f.Groups, "file[]": f.Files}
	if f.Type != "" {
		form.Set("type", f.Type)
	}
	if f.ExcludeAlerts {
		form.Set("exclude_alerts", "true")
	}
	all, _, err := r.listing("rules", form, f.Selectors...)
	if err != nil {
		return nil, err
	}
	all.keep("groups", f.apply)
	groups := all.lists["groups"]
	slices.SortStableFunc(groups, func(a, b *item) int {
		return cmp.Or(cmp.Compare(a.text("file"), b.text("file")), cmp.Compare(a.text("name"), b.text("name")))
	})
	if f.NextToken != "" {
		i := slices.IndexFunc(groups, func(group *item) bool { return pageToken(group) == f.NextToken })
		if i < 0 {
			return nil, classed.Errorf(router.ErrInvalid, `invalid parameter "group_next_token": no rule group has it now: start again from the first page`)
		}
		groups = groups[i:]
	}
	if 0 < f.GroupLimit && f.GroupLimit < len(groups) {
		all.set("groupNextToken", pageToken(groups[f.GroupLimit]))
		groups = groups[:f.GroupLimit]
	}
	all.lists["groups"] = groups
	return all.data(), nil
}

// apply drops a group's other rules, and reports whether any are left.
func (f RuleFilter) apply(group *item) bool {
	among := func(wanted []string, name string) bool { return len(wanted) == 0 || slices.Contains(wanted, name) }
	if !among(f.Groups, group.text("name")) || !among(f.Files, group.text("file")) {
		return false
	}
	group.keep("rules", func(rule *item) bool {
		if f.ExcludeAlerts && rule.text("type") == "alerting" {
			delete(rule.lists, "alerts")
			rule.set("alerts", nil)
		}
		return among(f.Names, rule.text("name")) && rule.matches(f.Selectors...) && (f.Type == "" || rule.text("type") == f.Type+"ing")
	})
	return len(group.lists["rules"]) > 0
}

func pageToken(group *item) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(group.key))) }

// Alerts returns the data of Prometheus's /api/v1/alerts, merged from all servers.
func (r *Request) Alerts() (map[string]any, error) {
	all, _, err := r.listing("alerts", nil)
	return all.data(), err
}

// Alertmanagers returns the data of Prometheus's /api/v1/alertmanagers, merged from all servers.
func (r *Request) Alertmanagers() (map[string]any, error) {
	all, _, err := r.listing("alertmanagers", nil)
	return all.data(), err
}
