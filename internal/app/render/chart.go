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
	rangeColor = "#a9c7e8"
	otherColor = "#9aa5b1"
	cutColor   = "#d9480f"
)

// chart draws SVG without scripts, style sheets or links, so that it looks the same
// wherever it is embedded. It draws at most one column or cut per pixel.
type chart struct{ *bytes.Buffer }

// panel is a rectangle of the chart.
type panel struct{ left, top, right, bottom float64 }

func (p panel) width() float64 { return p.right - p.left }

func planChart(out *bytes.Buffer, p shownPlan, subject string) {
	c, lines := chart{out}, p.explanation()
	comparisons, _ := p.comparisons()
	// The first release's chart has no further lines, and three comparisons.
	down, longer := 19*float64(len(lines)), 48*float64(max(len(comparisons)-3, 0))
	height := chartHeight + down + longer
	fmt.Fprintf(c, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%.0f" viewBox="0 0 %[1]d %.0[2]f" role="img" `+
		`font-family="sans-serif" font-size="12" fill="%s">`+"\n<title>%s</title>\n",
		chartWidth, height, faintColor, escapeXML("A plan for "+subject))
	c.box(panel{0, 0, chartWidth, height}, "#fff")
	if runes := []rune(subject); len(runes) > 48 {
		subject = string(runes[:47]) + "…"
	}
	c.text(chartMargin, 36, `font-size="18" font-weight="bold" fill="`+inkColor+`"`, subject)
	c.text(chartMargin, 58, `font-size="13"`, p.summary())
	for i, line := range lines {
		c.text(chartMargin, 77+19*float64(i), "", line)
	}
	if r := p.Raised; r != nil {
		why := fmt.Sprintf("%s overlap at %s", Amount(r.To, "record"), p.time(r.At))
		if p.MaxBytes > 0 || p.Align != "" || p.Table != nil {
			why = fmt.Sprintf("no allowed cut separates the %s at %s", p.figure(r.To), p.time(r.At))
		}
		c.text(chartMargin, 77+down, `fill="`+cutColor+`"`, fmt.Sprintf("A limit of %s is impossible: %s", p.figure(r.From), why))
	}
	if p.Load != nil {
		c.load(panel{100, 128 + down, chartWidth - 48, 344 + down}, p)
		c.buckets(panel{100, 444 + down, 560, 580 + down + longer}, p)
		c.comparisons(panel{616, 444 + down, chartWidth - 48, 580 + down + longer}, p)
	}
	c.WriteString("</svg>\n")
}

// load draws the load over time, the forecast after it, and the cuts through them.
func (c chart) load(in panel, p shownPlan) {
	past, shown, cuts := p.Load, p.Load.Range, p.Splitters
	most, expected := slices.Max(past.Records), (*wire.ExpectedLoad)(nil)
	caption := fmt.Sprintf("from %s to %s %s, the first and the last start",
		past.Start.Time().In(p.zone).Format(time.DateTime), (past.End - 1).Time().In(p.zone).Format(time.DateTime), p.zone)
	if p.Forecast != nil {
		shown.End, cuts, caption = p.Starts.End, slices.Concat([]span.Time{p.Starts.Start}, cuts, []span.Time{p.Starts.End}), "in "+p.TZ
		if expected = p.Forecast.Load; expected != nil {
			most = max(most, slices.Max(expected.High))
		}
	}
	x := func(t span.Time) float64 {
		return in.left + in.width()*float64(t-shown.Start)/float64(shown.End-shown.Start)
	}
	c.heading(chartMargin, in, "Records in each step of "+Roughly(float64(past.End-past.Start)/float64(len(past.Records))))
	y := c.countAxis(in, most, comma)

	// The cuts are drawn behind the load. If there are many, they are only ticks above it.
	cutBottom, drawn := in.bottom, 0.0
	if len(cuts) > 80 {
		cutBottom = in.top - 2
	}
	for _, t := range cuts {
		if x(t)-drawn >= 1 {
			drawn = x(t)
			c.line(panel{drawn, in.top - 10, drawn, cutBottom}, cutColor)
		}
	}
	c.line(panel{in.right - 30, in.top - 31, in.right - 30, in.top - 17}, cutColor)
	c.text(in.right, in.top-20, `text-anchor="end"`, "cut")

	fmt.Fprintf(c, `<path fill="%s" fill-opacity=".8" d="M%.1f %.1f%sV%.1[3]fZ"/>`+"\n", dataColor, in.left, in.bottom, stairs(in.left, x(past.End), past.Records, y))
	if expected != nil {
		left, right, low := x(expected.Start), x(expected.End), slices.Clone(expected.Low)
		slices.Reverse(low)
		fmt.Fprintf(c, `<path fill="%s" fill-opacity=".6" d="M%.1f %.1f%s%sZ"/>`+"\n",
			rangeColor, left, y(expected.Low[0]), stairs(left, right, expected.High, y), stairs(right, left, low, y))
		fmt.Fprintf(c, `<path fill="none" stroke="%s" stroke-width="1.5" d="M%.1f %.1f%s"/>`+"\n",
			dataColor, left, y(expected.Records[0]), stairs(left, right, expected.Records, y))
		c.box(panel{in.right - 300, in.top - 31, in.right - 286, in.top - 17}, dataColor)
		c.text(in.right-280, in.top-20, "", "past")
		c.box(panel{in.right - 230, in.top - 31, in.right - 216, in.top - 17}, rangeColor)
		c.line(panel{in.right - 230, in.top - 24, in.right - 216, in.top - 24}, dataColor)
		c.text(in.right-210, in.top-20, "", "forecast, low to high")
	}

	// The ticks are round on the zone's clocks, by the offset that it has at the end.
	_, seconds := shown.End.Time().In(p.zone).Zone()
	offset := span.Time(seconds) * second
	ticks, layout := timeTicks(span.Range{Start: shown.Start + offset, End: shown.End + offset})
	for _, wall := range ticks {
		c.line(panel{x(wall - offset), in.bottom, x(wall - offset), in.bottom + 5}, faintColor)
		label := (wall - offset).Time().In(p.zone)
		if !strings.Contains(layout, ":") { // a date holds even if the offset was another then
			label = wall.Time()
		}
		c.text(x(wall-offset), in.bottom+19, `text-anchor="middle"`, label.Format(layout))
	}
	c.text(in.right, in.bottom+38, `text-anchor="end" font-size="11"`, caption)
}

// stairs returns a path along counts, in equal steps from one x to another.
func stairs(from, to float64, counts []int, y func(int) float64) string {
	var path strings.Builder
	for i, n := range counts {
		fmt.Fprintf(&path, "V%.1fH%.1f", y(n), from+(to-from)*float64(i+1)/float64(len(counts)))
	}
	return path.String()
}

// buckets draws a column for each bucket, or for the largest of a few neighbours.
func (c chart) buckets(in panel, p shownPlan) {
	heading, most := "Records in each bucket", p.Largest()
	if p.MaxBytes > 0 {
		heading = "Bytes in each bucket"
	}
	if p.Forecast != nil {
		heading += ", with low and high"
	}
	for _, b := range p.Buckets {
		_, _, high := p.Size(b)
		most = max(most, high)
	}
	c.heading(chartMargin, in, heading)
	y := c.countAxis(in, most, p.figure)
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
			size, _, _ := p.Size(b)
			largest = max(largest, size)
		}
		left := in.left + float64(i)*width
		fmt.Fprintf(c, "M%.1f %.1fV%.1fH%.1fV%.1fZ", left+gap, in.bottom, y(largest), left+width-gap, in.bottom)
	}
	c.WriteString("\"/>\n")
	for i := 0; i < n && p.Forecast != nil && width >= 4; i++ {
		_, low, high := p.Size(p.Buckets[i])
		middle := in.left + (float64(i)+0.5)*width
		c.line(panel{middle, y(low), middle, y(high)}, inkColor)
	}
	step := int(roundStep(float64(n) / 12))
	if n >= 1000 {
		step = int(roundStep(float64(n) / 6))
	}
	for i := step; i <= n; i += step {
		c.text(in.left+in.width()*(float64(i)-0.5)/float64(n), in.bottom+17, `text-anchor="middle"`, comma(i))
	}
}

func (c chart) comparisons(in panel, p shownPlan) {
	c.heading(in.left, in, "The largest bucket")
	comparisons, most := p.comparisons()
	for i, way := range comparisons {
		top, color, figure := in.top+48*float64(i), otherColor, p.figure(way.largest)+" ("+way.ratio+")"
		if i == 0 {
			color, figure = dataColor, p.figure(way.largest)
		}
		c.text(in.left, top+12, "", way.name)
		c.text(in.right, top+12, `text-anchor="end" fill="`+inkColor+`"`, figure)
		c.box(panel{in.left, top + 20, in.left + in.width()*float64(way.largest)/float64(max(most, 1)), top + 40}, color)
	}
}

// countAxis draws a grid from zero to at least most, and returns the y of a count.
func (c chart) countAxis(in panel, most int, label func(int) string) func(n int) float64 {
	step := int(roundStep(float64(most) / 5))
	top := max(1, (most+step-1)/step) * step
	y := func(n int) float64 { return in.bottom - (in.bottom-in.top)*float64(n)/float64(top) }
	for n := 0; n <= top; n += step {
		c.line(panel{in.left, y(n), in.right, y(n)}, gridColor)
		c.text(in.left-8, y(n)+4, `text-anchor="end"`, label(n))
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
