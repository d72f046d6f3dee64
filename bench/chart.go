package main

import (
	"fmt"
	"html"
	"math"
	"slices"
	"strings"
)

// The chart's dimensions, in pixels.
const (
	chartWidth = 920
	plotLeft   = 250
	plotRight  = chartWidth - 30
	plotTop    = 74
	laneHeight = 5 // the height for each system within a row
	rowHeight  = 34
)

// chart draws each comparison of times as a row: a dot at each system's median, on a line from its 10th to its 90th percentile.
func (r *results) chart() string {
	colours := []string{"#0072b2", "#56b4e9", "#e69f00", "#009e73", "#cc79a7"} // a palette that is safe for colour-blind readers
	rows := slices.DeleteFunc(r.comparisons(), func(c comparison) bool {
		return !slices.ContainsFunc(c.figures, func(f figure) bool { return f.Unit == seconds })
	})
	first, last := -3.0, 0.0 // the powers of ten that the axis spans
	for _, c := range rows {
		for _, f := range c.figures {
			if f.Samples > 0 {
				first, last = min(first, math.Floor(math.Log10(f.Low))), max(last, math.Ceil(math.Log10(f.High)))
			}
		}
	}
	x := func(t float64) float64 { return plotLeft + (math.Log10(t)-first)/(last-first)*(plotRight-plotLeft) }
	bottom := plotTop + rowHeight*len(rows)

	var b strings.Builder
	draw := func(format string, args ...any) { fmt.Fprintf(&b, format+"\n", args...) }
	text := func(x float64, y int, anchor, words string) {
		draw(`<text x="%.0f" y="%d" text-anchor="%s">%s</text>`, x, y, anchor, html.EscapeString(words))
	}
	draw(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" font-family="sans-serif" font-size="12" fill="#222">`, chartWidth, bottom+26)
	draw(`<rect width="100%%" height="100%%" fill="#fff"/>`)
	text(10, 18, "start", "Median time, on a line from the 10th to the 90th percentile. Left is faster.")
	left := 15.0
	for i, s := range systems("") {
		label := s.title + ", " + s.access
		draw(`<circle cx="%.0f" cy="38" r="4" fill="%s"/>`, left, colours[i])
		text(left+9, 42, "start", label)
		left += 30 + 6.5*float64(len(label))
	}
	for n, c := range rows {
		if top := plotTop + n*rowHeight; c.shape == "loans" {
			draw(`<rect y="%d" width="%d" height="%d" fill="#f4f4f4"/>`, top, chartWidth, rowHeight)
		}
	}
	for power := first; power <= last; power++ {
		t := math.Pow10(int(power))
		draw(`<path d="M%.0f %dV%d" stroke="#ccc"/>`, x(t), plotTop, bottom)
		text(x(t), plotTop-6, "middle", summarize("", seconds, t).String())
		text(x(t), bottom+16, "middle", summarize("", seconds, t).String())
	}
	for n, c := range rows {
		middle := plotTop + n*rowHeight + rowHeight/2
		text(10, middle+4, "start", c.title)
		text(plotLeft-10, middle+4, "end", c.shape)
		for i, f := range c.figures {
			if y := middle + (i-len(c.figures)/2)*laneHeight; f.Samples > 0 {
				draw(`<path d="M%.1f %dH%.1f" stroke="%s" stroke-width="1.5"/>`, x(f.Low), y, x(f.High), colours[i])
				draw(`<circle cx="%.1f" cy="%d" r="4" fill="%s"/>`, x(f.Median), y, colours[i])
			}
		}
	}
	draw(`</svg>`)
	return b.String()
}
