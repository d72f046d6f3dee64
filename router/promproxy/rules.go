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
	"github.com/timesplice/timesplice/router/promproxy/internal/listing"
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
	all, _, err := r.askForList("rules", form, f.Selectors...)
	if err != nil {
		return nil, err
	}
	all.Keep("groups", f.apply)
	groups := all.Lists["groups"]
	slices.SortStableFunc(groups, func(a, b *listing.Item) int {
		return cmp.Or(cmp.Compare(a.Text("file"), b.Text("file")), cmp.Compare(a.Text("name"), b.Text("name")))
	})
	if f.NextToken != "" {
		i := slices.IndexFunc(groups, func(group *listing.Item) bool { return pageToken(group) == f.NextToken })
		if i < 0 {
			return nil, classed.Errorf(router.ErrInvalid, `invalid parameter "group_next_token": no rule group has it now: start again from the first page`)
		}
		groups = groups[i:]
	}
	if 0 < f.GroupLimit && f.GroupLimit < len(groups) {
		all.Set("groupNextToken", pageToken(groups[f.GroupLimit]))
		groups = groups[:f.GroupLimit]
	}
	all.Lists["groups"] = groups
	return all.Data(), nil
}

// apply drops a group's other rules, and reports whether any are left.
func (f RuleFilter) apply(group *listing.Item) bool {
	among := func(wanted []string, name string) bool { return len(wanted) == 0 || slices.Contains(wanted, name) }
	if !among(f.Groups, group.Text("name")) || !among(f.Files, group.Text("file")) {
		return false
	}
	group.Keep("rules", func(rule *listing.Item) bool {
		if f.ExcludeAlerts && rule.Text("type") == "alerting" {
			delete(rule.Lists, "alerts")
			rule.Set("alerts", nil)
		}
		return among(f.Names, rule.Text("name")) && rule.Matches(f.Selectors...) && (f.Type == "" || rule.Text("type") == f.Type+"ing")
	})
	return len(group.Lists["rules"]) > 0
}

func pageToken(group *listing.Item) string {
	return fmt.Sprintf("%x", sha256.Sum256([]byte(group.Key)))
}

// Alerts returns the data of Prometheus's /api/v1/alerts, merged from all servers.
func (r *Request) Alerts() (map[string]any, error) {
	all, _, err := r.askForList("alerts", nil)
	return all.Data(), err
}

// Alertmanagers returns the data of Prometheus's /api/v1/alertmanagers, merged from all servers.
func (r *Request) Alertmanagers() (map[string]any, error) {
	all, _, err := r.askForList("alertmanagers", nil)
	return all.Data(), err
}
