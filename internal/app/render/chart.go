package render

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/wire"
)

const (
	chartWidth, chartHeight = 960, 624
	chartMargin             = 24

	inkColor   = "#1f2933"
	faintColor = "#616e7c"
	gridColor  = "#e4e7eb"
	dataColor  = "#3f7cbf"
	otherColor = "#9aa5b1"
	cutColor   = "#d9480f"
)

// chart draws SVG without scripts, style sheets or links, so that it looks the same
// wherever it is embedded. It draws at most one column or cut per pixel.
type chart struct{ *bytes.Buffer }

// panel is a rectangle of the chart.
type panel struct{ left, top, right, bottom float64 }

func (p panel) width() float64 { return p.right - p.left }

func planChart(out *bytes.Buffer, p *wire.Plan, subject string) {
	c := chart{out}
	fmt.Fprintf(c, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" role="img" `+
		`font-family="sans-serif" font-size="12" fill="%s">`+"\n<title>%s</title>\n",
		chartWidth, chartHeight, faintColor, escapeXML("A plan for "+subject))
	c.box(panel{0, 0, chartWidth, chartHeight}, "#fff")
	if runes := []rune(subject); len(runes) > 48 {
		subject = string(runes[:47]) + "…"
	}
	c.text(chartMargin, 36, `font-size="18" font-weight="bold" fill="`+inkColor+`"`, subject)
	c.text(chartMargin, 58, `font-size="13"`, planSummary(p))
	if r := p.Raised; r != nil {
		c.text(chartMargin, 77, `fill="`+cutColor+`"`,
			fmt.Sprintf("A limit of %s is impossible: %s overlap at %s", comma(r.From), Amount(r.To, "record"), r.At))
	}
	if p.Load != nil {
		c.load(panel{100, 128, chartWidth - 48, 344}, p)
		c.buckets(panel{100, 444, 560, 580}, p)
		c.comparisons(panel{616, 444, chartWidth - 48, 580}, p)
	}
	c.WriteString("</svg>\n")
}

// load draws the load over time, and the cuts through it.
func (c chart) load(in panel, p *wire.Plan) {
	load := p.Load
	length, steps := float64(load.End-load.Start), float64(len(load.Records))
	x := func(t span.Time) float64 { return in.left + in.width()*float64(t-load.Start)/length }
	c.heading(chartMargin, in, "Records in each step of "+Roughly(length/steps))
	y := c.countAxis(in, slices.Max(load.Records))

	// The cuts are drawn behind the load. If there are many, they are only ticks above it.
	cutBottom, drawn := in.bottom, 0.0
	if len(p.Splitters) > 80 {
		cutBottom = in.top - 2
	}
	for _, t := range p.Splitters {
		if x(t)-drawn >= 1 {
			drawn = x(t)
			c.line(panel{drawn, in.top - 10, drawn, cutBottom}, cutColor)
		}
	}
	c.line(panel{in.right - 30, in.top - 31, in.right - 30, in.top - 17}, cutColor)
	c.text(in.right, in.top-20, `text-anchor="end"`, "cut")

	fmt.Fprintf(c, `<path fill="%s" fill-opacity=".8" d="M%.1f %.1f`, dataColor, in.left, in.bottom)
	for i, n := range load.Records {
		fmt.Fprintf(c, "V%.1fH%.1f", y(n), in.left+in.width()*float64(i+1)/steps)
	}
	fmt.Fprintf(c, `V%.1fZ"/>`+"\n", in.bottom)

	ticks, layout := timeTicks(load.Range)
	for _, t := range ticks {
		c.line(panel{x(t), in.bottom, x(t), in.bottom + 5}, faintColor)
		c.text(x(t), in.bottom+19, `text-anchor="middle"`, t.Time().Format(layout))
	}
	c.text(in.right, in.bottom+38, `text-anchor="end" font-size="11"`,
		fmt.Sprintf("from %s to %s UTC, the first and the last start", load.Start.Time().Format(time.DateTime), (load.End-1).Time().Format(time.DateTime)))
}

// buckets draws a column for each bucket, or for the largest of a few neighbours.
func (c chart) buckets(in panel, p *wire.Plan) {
	c.heading(chartMargin, in, "Records in each bucket")
	y := c.countAxis(in, p.MaxRecords)
	n := len(p.Buckets)
	columns := min(n, int(in.width()))
	width := in.width() / float64(columns)
	gap := 0.0
	if width >= 4 {
		gap = width / 10
	}
	fmt.Fprintf(c, `<path fill="%s" d="`, dataColor)
	for i := range columns {
		largest := 0
		for _, b := range p.Buckets[i*n/columns : (i+1)*n/columns] {
			largest = max(largest, b.Records)
		}
		left := in.left + float64(i)*width
		fmt.Fprintf(c, "M%.1f %.1fV%.1fH%.1fV%.1fZ", left+gap, in.bottom, y(largest), left+width-gap, in.bottom)
	}
	c.WriteString("\"/>\n")
	step := int(roundStep(float64(n) / 12))
	if n >= 1000 {
		step = int(roundStep(float64(n) / 6))
	}
	for i := step; i <= n; i += step {
		c.text(in.left+in.width()*(float64(i)-0.5)/float64(n), in.bottom+17, `text-anchor="middle"`, comma(i))
	}
}

func (c chart) comparisons(in panel, p *wire.Plan) {
	c.heading(in.left, in, "The largest bucket")
	most := float64(max(p.MaxRecords, p.EqualWidths, p.EqualStarts))
	for i, way := range comparisons(p) {
		top, color, figure := in.top+48*float64(i), otherColor, comma(way.largest)+" ("+way.ratio+")"
		if i == 0 {
			color, figure = dataColor, comma(way.largest)
		}
		c.text(in.left, top+12, "", way.name)
		c.text(in.right, top+12, `text-anchor="end" fill="`+inkColor+`"`, figure)
		c.box(panel{in.left, top + 20, in.left + in.width()*float64(way.largest)/most, top + 40}, color)
	}
}

// countAxis draws a grid from zero to at least most, and returns the y of a count.
func (c chart) countAxis(in panel, most int) func(n int) float64 {
	step := int(roundStep(float64(most) / 5))
	top := max(1, (most+step-1)/step) * step
	y := func(n int) float64 { return in.bottom - (in.bottom-in.top)*float64(n)/float64(top) }
	for n := 0; n <= top; n += step {
		c.line(panel{in.left, y(n), in.right, y(n)}, gridColor)
		c.text(in.left-8, y(n)+4, `text-anchor="end"`, comma(n))
	}
	return y
}

func (c chart) heading(x float64, above panel, text string) {
	c.text(x, above.top-20, `font-size="13" font-weight="bold" fill="`+inkColor+`"`, text)
}

func (c chart) text(x, y float64, attributes, text string) {
	fmt.Fprintf(c, `<text x="%.1f" y="%.1f" %s>%s</text>`+"\n", x, y, attributes, escapeXML(text))
}

func (c chart) line(p panel, color string) {
	fmt.Fprintf(c, `<path stroke="%s" d="M%.1f %.1fL%.1f %.1f"/>`+"\n", color, p.left, p.top, p.right, p.bottom)
}

func (c chart) box(p panel, color string) {
	fmt.Fprintf(c, `<rect x="%.1f" y="%.1f" width="%.1f" height="%.1f" fill="%s"/>`+"\n", p.left, p.top, p.width(), p.bottom-p.top, color)
}

func escapeXML(text string) string {
	var b strings.Builder
	_ = xml.EscapeText(&b, []byte(text)) // writing to a builder can't fail
	return b.String()
}

// roundStep returns the least of 1, 2, 5, 10, 20 and so on that is at least n.
func roundStep(n float64) int64 {
	for power := int64(1); ; power *= 10 {
		for _, digit := range []int64{1, 2, 5} {
			if float64(digit*power) >= n {
				return digit * power
			}
		}
	}
}

// timeTicks returns up to about seven round times within r, and the layout to format them with.
func timeTicks(r span.Range) (ticks []span.Time, layout string) {
	least := float64(r.End-r.Start) / 7
	if least > 14*day {
		return monthTicks(r, least)
	}
	step := roundStep(least)
	for _, clock := range []int64{
		14 * day, 7 * day, 2 * day, day, 12 * hour, 6 * hour, 3 * hour, hour,
		30 * minute, 10 * minute, 5 * minute, minute, 30 * second,
	} {
		if least > 10*second && float64(clock) >= least {
			step = clock
		}
	}
	first := r.Start.Time().Add(-time.Microsecond).Truncate(time.Duration(step) * time.Microsecond)
	for t := span.FromTime(first) + span.Time(step); t < r.End; t += span.Time(step) {
		ticks = append(ticks, t)
	}
	switch {
	case step >= day:
		return ticks, time.DateOnly
	case step >= minute:
		return ticks, "Jan 2 15:04"
	}
	return ticks, "15:04:05.999999"
}

func monthTicks(r span.Range, least float64) (ticks []span.Time, layout string) {
	step, layout := 12*int(roundStep(least/year)), "2006"
	for _, months := range []int{6, 3, 2, 1} {
		if float64(months)*year/12 >= least {
			step, layout = months, "Jan 2006"
		}
	}
	for month := r.Start.Time().Year() * 12 / step * step; ; month += step {
		t := span.FromTime(time.Date(0, time.Month(month+1), 1, 0, 0, 0, 0, time.UTC))
		if t >= r.End {
			return ticks, layout
		}
		if t >= r.Start {
			ticks = append(ticks, t)
		}
	}
}
