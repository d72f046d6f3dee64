package render

import (
	"bytes"
	"encoding/xml"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/planner"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/splitplan"
)

func TestChartOfAnySpan(t *testing.T) {
	const subject = `<b>Tom & "Jerry"</b>`
	rng := rand.New(rand.NewPCG(1, 1))
	format := PlanFormat{Name: "svg"}
	for bits := range 58 {
		// From no record to thousands of buckets, and from a microsecond to millennia.
		extents := splitplan.NewBuilder(t.Context(), 1<<30, "")
		for range bits * bits * 2 {
			if err := extents.Add(span.At(span.Time(-60e15 + rng.Int64N(1<<max(bits-1, 0))))); err != nil {
				t.Fatal(err)
			}
		}
		q := format.Complete(wire.PlanQuery{Goal: splitplan.Goal{Shards: 1 << (bits % 14)}})
		plan, err := planner.Plan(extents, q)
		if err != nil {
			t.Fatal(err)
		}
		svg, err := format.Render(plan, subject+"\x00", true)
		var parsed struct {
			Texts []string `xml:"text"`
		}
		if err != nil || xml.Unmarshal(svg, &parsed) != nil || parsed.Texts[0] != subject+`\x00` ||
			len(svg) > 80_000 || bytes.Contains(svg, []byte("NaN")) || bytes.Contains(svg, []byte("Inf")) {
			t.Fatalf("2^%d µs: %v, %d bytes:\n%.2000s", bits, err, len(svg), svg)
		}
	}
}

func TestTimeTicks(t *testing.T) {
	for bounds, want := range map[string]string{
		"0046-12-31 2022-02-17":             "0500, 1000, 1500, 2000",
		"2023-01-01 2023-12-30":             "Jan 2023, Mar 2023, May 2023, Jul 2023, Sep 2023, Nov 2023",
		"1969-12-30T05:00 1970-01-03":       "1969-12-31, 1970-01-01, 1970-01-02",
		"2024-03-01T09:00 2024-03-01T09:25": "Mar 1 09:00, Mar 1 09:05, Mar 1 09:10, Mar 1 09:15, Mar 1 09:20",
		"0.1 1.6":                           "00:00:00.5, 00:00:01, 00:00:01.5",
	} {
		from, _ := span.Parse(strings.Fields(bounds)[0], time.Time{})
		to, _ := span.Parse(strings.Fields(bounds)[1], time.Time{})
		ticks, layout := timeTicks(span.Range{Start: from, End: to})
		var labels []string
		for _, tick := range ticks {
			labels = append(labels, tick.Time().Format(layout))
		}
		if got := strings.Join(labels, ", "); got != want {
			t.Errorf("%s: got %s", bounds, got)
		}
	}
}
