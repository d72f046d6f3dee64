//go:build gms_pure_go

package pushdown

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	gms "github.com/dolthub/go-mysql-server/sql"

	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore/agg"
)

var engineDetail = regexp.MustCompile(`─ (outerVisibility|isLateral|cacheable|colSet|tableId):`)

// Explain returns lines that tell what each scan asks of which shards, and then the engine's plan.
func Explain(ctx *gms.Context, n gms.Node, scans []*Scan) (lines []string) {
	for _, s := range scans {
		lines = append(lines, s.explain(ctx)...)
	}
	lines = append(lines, "Plan of the SQL engine")
	for line := range strings.Lines(gms.Describe(ctx, n, gms.DescribeOptions{Plan: true})) {
		if line = strings.TrimRight(line, " \n"); line != "" && !engineDetail.MatchString(line) {
			lines = append(lines, "  "+line)
		}
	}
	return lines
}

func (s *Scan) explain(ctx *gms.Context) []string {
	selection, wanted := s.Selection, "rows"
	var spec *agg.Spec
	if s.grouping != nil {
		selection, wanted, spec = router.Selection{Where: s.Where}, "groups", &s.grouping.spec
	}
	plans := s.Pinned.Explain(ctx, selection, spec)
	total := len(plans)
	asked := slices.DeleteFunc(slices.Clone(plans), func(p router.ShardPlan) bool { return p.Skipped != "" })
	skipped := slices.DeleteFunc(plans, func(p router.ShardPlan) bool { return p.Skipped == "" })
	title := fmt.Sprintf("Table %s: %d of %d shards asked for %s", s.label(), len(asked), total, wanted)
	return slices.Concat([]string{title}, describeSelection(selection, spec), describeAsked(asked), describeSkipped(skipped))
}

// describeSelection tells what a scan asks of the dataset as a whole. Spec may be nil.
func describeSelection(s router.Selection, spec *agg.Spec) (lines []string) {
	if len(s.Where.Conjuncts()) > 0 {
		lines = append(lines, "  where: "+s.Where.String())
	}
	if spec != nil {
		lines = append(lines, "  groups: "+spec.String())
	}
	var names []string
	for _, c := range s.Columns {
		names = append(names, c.Name)
	}
	if len(names) > 0 {
		lines = append(lines, "  columns: "+strings.Join(names, ", "))
	}
	if s.Descending {
		lines = append(lines, "  order: descending")
	}
	if s.Top != nil {
		lines = append(lines, "  top: "+s.Top.String())
	}
	if s.Limit > 0 {
		lines = append(lines, fmt.Sprintf("  limit: %d", s.Limit))
	}
	return lines
}

// describeAsked lists the shards with their times. It gives the rest of a request once for all that share it.
func describeAsked(plans []router.ShardPlan) (lines []string) {
	for _, same := range groupPlans(plans, func(p router.ShardPlan) string { return p.Handed }) {
		lines = append(lines, "  Asked:")
		for _, p := range same {
			if lines = append(lines, fmt.Sprintf("    %s (%s) for %s", p.Name, p.Kind, p.Times)); p.Blocks != "" {
				lines = append(lines, "      blocks: "+p.Blocks)
			}
		}
		lines = append(lines, "  Each of those is handed its times, and:")
		for line := range strings.SplitSeq(same[0].Handed, "\n") {
			lines = append(lines, "    "+line)
		}
	}
	return lines
}

// describeSkipped lists the first few shards for each reason.
func describeSkipped(plans []router.ShardPlan) (lines []string) {
	const shown = 5
	for _, same := range groupPlans(plans, func(p router.ShardPlan) string { return p.Skipped }) {
		lines = append(lines, "  Not asked, since "+same[0].Skipped+":")
		for _, p := range same[:min(len(same), shown)] {
			lines = append(lines, fmt.Sprintf("    %s (%s), which covers %s", p.Name, p.Kind, p.Range))
		}
		if len(same) > shown {
			lines = append(lines, fmt.Sprintf("    and %d more", len(same)-shown))
		}
	}
	return lines
}

// groupPlans puts together the plans with equal keys, in the order of their first appearance.
func groupPlans(plans []router.ShardPlan, key func(router.ShardPlan) string) (groups [][]router.ShardPlan) {
	for _, p := range plans {
		if i := slices.IndexFunc(groups, func(g []router.ShardPlan) bool { return key(g[0]) == key(p) }); i >= 0 {
			groups[i] = append(groups[i], p)
		} else {
			groups = append(groups, []router.ShardPlan{p})
		}
	}
	return groups
}
