//go:build gms_pure_go

package pushdown

import (
	"fmt"
	"regexp"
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
	lines = append(lines, "Plan")
	for line := range strings.Lines(gms.Describe(ctx, n, gms.DescribeOptions{Plan: true})) {
		if line = strings.TrimRight(line, " \n"); line != "" && !engineDetail.MatchString(line) {
			lines = append(lines, "  "+line)
		}
	}
	return lines
}

func (s *Scan) explain(ctx *gms.Context) []string {
	selection, verb := s.Selection, "Read"
	var spec *agg.Spec
	if s.grouping != nil {
		selection, verb, spec = router.Selection{Where: s.Where}, "Group", &s.grouping.spec
	}
	var details []string
	if len(s.Where.Conjuncts()) > 0 {
		details = append(details, "  where: "+s.Where.String())
	}
	if s.grouping != nil {
		details = append(details, "  groups: "+s.grouping.spec.String())
	}
	var names []string
	for _, c := range selection.Columns {
		names = append(names, c.Name)
	}
	if len(names) > 0 {
		details = append(details, "  columns: "+strings.Join(names, ", "))
	}
	if selection.Descending {
		details = append(details, "  order: descending")
	}
	if selection.Top != nil {
		details = append(details, "  top: "+selection.Top.String())
	}
	if selection.Limit > 0 {
		details = append(details, fmt.Sprintf("  limit: %d", selection.Limit))
	}
	plans, asked := s.Pinned.Explain(ctx, selection, spec), 0
	for i := 0; i < len(plans); i++ {
		first, from := plans[i], i
		if first.Skipped == "" {
			asked++
			details = append(details, fmt.Sprintf("  ask  %s %s (%s)", first.Range, first.Name, first.Kind), "       "+first.Handed)
			continue
		}
		for ; i+1 < len(plans) && plans[i+1].Skipped == first.Skipped; i++ {
			first.Range = first.Range.Hull(plans[i+1].Range)
		}
		if i > from {
			first.Name = fmt.Sprintf("%d shards", i-from+1)
		}
		details = append(details, fmt.Sprintf("  skip %s %s", first.Range, first.Name), "       "+first.Skipped)
	}
	return append([]string{fmt.Sprintf("%s %s: %d of %d shards", verb, s.label(), asked, len(plans))}, details...)
}
