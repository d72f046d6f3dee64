package render

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/timesplice/timesplice/catalog/calendar"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/wire"
)

// shownPlan is a plan with the words and figures that the table and the chart share.
type shownPlan struct {
	*wire.Plan
	zone *time.Location
}

func (p shownPlan) table(out *bytes.Buffer) {
	if p.Table != nil {
		p.todaysTable(out)
	}
	comparisons, most := p.comparisons()
	pad := func(text string) string { return fmt.Sprintf("%*s", max(len("records"), len(p.figure(most))), text) }
	header := []string{"bucket", "start", "end", pad("records")}
	if p.MaxBytes > 0 {
		header = append(header, "bytes")
	}
	if p.Forecast != nil {
		header = append(header, "low", "high")
	}
	table := NewTable(out)
	table.Right = append([]bool{false, false, false}, slices.Repeat([]bool{true}, len(header)-3)...)
	if p.TZ == "" { // as in the first release
		header[3], table.Right = "records", nil
	}
	_ = table.Row(header...) // writing to a buffer can't fail
	for i, b := range p.Buckets {
		row := []string{cmp.Or(b.Name, fmt.Sprint(i+1)), p.time(b.Start), p.time(b.End), pad(comma(b.Records))}
		if p.MaxBytes > 0 {
			row = append(row, p.figure(b.Bytes))
		}
		size, low, high := p.Size(b)
		if p.Forecast != nil {
			row = append(row, p.figure(low), p.figure(high))
		}
		_ = table.Row(append(row, bar(size, p.Largest()))...)
	}
	_ = table.Flush()

	fmt.Fprintf(out, "\n%s.\n", p.summary())
	for _, line := range p.explanation() {
		fmt.Fprintf(out, "%s.\n", line)
	}
	out.WriteString("\n")
	rows := [][]string{{"cuts", "largest"}}
	for _, c := range comparisons {
		rows = append(rows, []string{c.name, pad(p.figure(c.largest)), c.ratio, bar(c.largest, most)})
	}
	_ = Rows(out, rows)
}

// todaysTable describes a live table, with its last partitions.
func (p shownPlan) todaysTable(out *bytes.Buffer) {
	const listed = 24
	t, counted := p.Table, "every row was counted"
	if t.Share < 1 {
		counted = "the counts come from a sample"
	}
	fmt.Fprintf(out, "%s is a %s of %s, with the key %s (%s); %s.\n\n",
		Printable(t.Name), t.Kind, humanize.Bytes(uint64(t.Bytes)), Printable(t.Column), t.Type, counted)
	if len(t.Partitions) == 0 {
		return
	}
	table := NewTable(out)
	table.Right = []bool{3: true, 4: true}
	_ = table.Row("today", "start", "end", "records", "bytes")
	earlier := max(len(t.Partitions)-listed, 0)
	if earlier > 0 {
		_ = table.Row("(" + comma(earlier) + " earlier)")
	}
	for _, part := range t.Partitions[earlier:] {
		start, end, records := p.time(part.Start), p.time(part.End), "?"
		if part.Default {
			start, end = "default", ""
		}
		if part.Records != nil {
			records = comma(*part.Records)
		}
		_ = table.Row(part.Name, start, end, records, humanize.Bytes(uint64(part.Bytes)))
	}
	_ = table.Flush()
	out.WriteString("\n")
}

// time formats t in the plan's zone. Where cuts are whole days apart, the start of a day is its date.
func (p shownPlan) time(t span.Time) string {
	local := t.Time().In(p.zone)
	switch _, offset := local.Zone(); {
	case !t.Valid() || offset%60 != 0: // RFC 3339 has no such offset
		return t.String()
	case p.Align != "" && p.Align != calendar.Hour && (calendar.Grid{Unit: calendar.Day, Zone: p.zone}).Floor(t) == t:
		return local.Format(time.DateOnly)
	}
	return local.Format(time.RFC3339Nano)
}

// figure formats an amount of what the plan evens out.
func (p shownPlan) figure(n int) string {
	if p.MaxBytes > 0 {
		return humanize.BytesN(uint64(n), 3)
	}
	return comma(n)
}

func (p shownPlan) summary() string {
	text := Amount(p.Records, "record") + " in " + Amount(len(p.Buckets), "bucket")
	if p.Forecast != nil {
		text = Amount(p.Records, "record") + " expected in " + Amount(len(p.Buckets), "bucket")
	}
	switch share := 100 * float64(p.Copies) / float64(p.Records); {
	case p.ByStart:
		return text + ", each counted at its start alone"
	case p.Copies == 0:
		return text + "; none crosses a cut"
	case share < 0.1:
		return fmt.Sprintf("%s; crossing costs %s (under 0.1%%)", text, Amount(p.Copies, "copy"))
	default:
		return fmt.Sprintf("%s; crossing costs %s (%.1f%%)", text, Amount(p.Copies, "copy"), share)
	}
}

// explanation returns sentences on the alignment and the forecast.
func (p shownPlan) explanation() (lines []string) {
	if p.Align != "" {
		line := fmt.Sprintf("Cuts are on %ss in %s", p.Align, p.TZ)
		if p.Unaligned > 0 {
			line += fmt.Sprintf(", which adds %.1f%% to the largest bucket", 100*(float64(p.Largest())/float64(p.Unaligned)-1))
		}
		lines = append(lines, line)
	}
	f := p.Forecast
	if f == nil {
		return lines
	}
	date := func(t span.Time) string { return t.Time().In(p.zone).Format(time.DateOnly) }
	days := int(math.Round(float64(f.History.End-f.History.Start) / day))
	lines = append(lines, fmt.Sprintf("Forecast: trend (%s) × weekday × time of year, from %s; about %.0f%% of buckets should end between low and high",
		f.Trend, Amount(days, "day"), 100*f.Coverage))
	if b := f.Backtest; b != nil {
		lines = append(lines, fmt.Sprintf("Tried on %s to %s: the largest of %s had %.2f× an even share (%s: %.2f×), and the total was off by %+.1f%%",
			date(b.Start), date(b.End), Amount(b.Buckets, "bucket"), b.Largest, b.BaselineName, b.Baseline, 100*(float64(b.Expected)/float64(b.Actual)-1)))
	}
	return lines
}

// comparison is the largest bucket that one way of cutting gives.
type comparison struct {
	name    string
	largest int
	ratio   string // of largest to the plan's largest bucket
}

// comparisons returns the plan and then the other ways to cut, and the largest bucket of them all.
func (p shownPlan) comparisons() (all []comparison, most int) {
	add := func(name string, largest int) {
		all = append(all, comparison{name, largest, fmt.Sprintf("%.2f×", float64(max(largest, 1))/float64(max(p.Largest(), 1)))})
		most = max(most, largest)
	}
	add("this plan", p.Largest())
	if p.Unaligned > 0 {
		add("without alignment", p.Unaligned)
	}
	if c := p.Calendar; c != nil {
		add(Amount(c.Buckets, "calendar "+c.Unit), c.Largest)
	}
	if p.Forecast == nil { // nobody can cut the future by its starts
		add("equal start counts", p.EqualStarts)
	}
	add("equal time widths", p.EqualWidths)
	return all, most
}

// bar returns a bar of n/most of the full width, rounded down to an eighth of a character.
func bar(n, most int) string {
	const characters = 24
	if n <= 0 {
		return ""
	}
	eighths := max(1, int(8*characters*float64(n)/float64(max(n, most))))
	tips := []string{"", "▏", "▎", "▍", "▌", "▋", "▊", "▉"}
	return strings.Repeat("█", eighths/8) + tips[eighths%8]
}
