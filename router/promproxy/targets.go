package promproxy

import (
	"cmp"
	"encoding/json"
	"net/url"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/timesplice/timesplice/router/promproxy/internal/listing"
)

// Targets returns the data of Prometheus's /api/v1/targets, merged from all servers. The state is
// "active", "dropped" or "any". An empty state or pool selects all.
func (r *Request) Targets(state, pool string) (map[string]any, error) {
	state = cmp.Or(state, "any")
	all, each, err := r.askForList("targets", url.Values{"state": {state}, "scrapePool": {pool}})
	if err != nil {
		return nil, err
	}
	for _, listed := range []string{"active", "dropped"} {
		all.Keep(listed+"Targets", func(target *listing.Item) bool {
			// An old server names no pool in a dropped target.
			return (state == "any" || state == listed) && (pool == "" || cmp.Or(target.Text("scrapePool"), pool) == pool)
		})
		slices.SortStableFunc(all.Lists[listed+"Targets"], func(a, b *listing.Item) int { return cmp.Compare(a.Text("scrapePool"), b.Text("scrapePool")) })
	}
	if counts := droppedCounts(each, all.Lists["droppedTargets"]); len(counts) > 0 {
		all.Set("droppedTargetCounts", counts)
	}
	return all.Data(), nil
}

// droppedCounts returns the number of dropped targets in each pool. A server may count more than
// it lists, so those that it only counts are taken to be the same in servers that have the same labels.
func droppedCounts(servers, dropped []*listing.Item) map[string]int {
	type place struct{ region, pool string }
	counted, listed := map[place]int{}, map[place]int{}
	for _, server := range servers {
		var counts map[string]int
		_ = json.Unmarshal(server.Object["droppedTargetCounts"], &counts) // old servers have none
		for pool, n := range counts {
			at := place{server.Rule.Set.String(), pool}
			counted[at] = max(counted[at], n)
		}
	}
	for _, target := range dropped {
		if pool := cmp.Or(target.Text("scrapePool"), target.Labels.Get(model.JobLabel)); len(counted) > 0 {
			at := place{target.Rule.Set.String(), pool}
			listed[at]++
			counted[at] = max(counted[at], listed[at])
		}
	}
	sums := map[string]int{}
	for at, n := range counted {
		sums[at.pool] += n
	}
	return sums
}

// TargetMetadata returns the data of Prometheus's /api/v1/targets/metadata, merged from all
// servers. An empty metric selects all. Unless the limit is negative, the list ends with the
// target that reaches it.
func (r *Request) TargetMetadata(target []*labels.Matcher, metric string, limit int) ([]map[string]any, error) {
	form := url.Values{"metric": {metric}}
	// The servers get the matchers that mean the same to all of them, whatever their labels and version.
	servers := r.allServers()
	sent := slices.DeleteFunc(slices.Clone(target), func(m *labels.Matcher) bool {
		return m.Type != labels.MatchEqual || !model.LegacyValidation.IsValidLabelName(m.Name) ||
			slices.ContainsFunc(servers, func(s *source) bool {
				_, fixed := s.rule.Fixed(m.Name)
				return fixed
			})
	})
	if slices.ContainsFunc(sent, func(m *labels.Matcher) bool { return m.Value != "" }) {
		form.Set("match_target", (&parser.VectorSelector{LabelMatchers: sent}).String())
	}
	all, _, err := r.askForList("targets/metadata", form, target)
	if err != nil {
		return nil, err
	}
	all.Keep("", func(it *listing.Item) bool { return it.Matches(target) })
	list := all.Lists[""]
	slices.SortStableFunc(list, func(a, b *listing.Item) int { return labels.Compare(a.Labels, b.Labels) })
	for 0 < limit && limit < len(list) && labels.Equal(list[limit-1].Labels, list[limit].Labels) {
		limit++
	}
	if 0 <= limit && limit < len(list) {
		all.Lists[""] = list[:limit]
	}
	return all.List(""), nil
}

// ScrapePools returns the data of Prometheus's /api/v1/scrape_pools, merged from all servers.
func (r *Request) ScrapePools() (map[string]any, error) {
	all, each, err := r.askForList("scrape_pools", nil)
	if err != nil {
		return nil, err
	}
	names := []string{}
	for _, server := range each {
		names = append(names, server.Names...)
	}
	slices.Sort(names)
	all.Set("scrapePools", slices.Compact(names))
	return all.Data(), nil
}
