package read

import (
	"fmt"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
)

// Explain describes, for people, what a [Scan] would hand to each piece that it may ask.
func Explain(v *layout.View, request Request) map[*layout.Piece]string {
	r := newRows(v, request)
	windows := map[*layout.Piece][]shardstore.Window{}
	for p, w := range r.windows() {
		windows[p] = append(windows[p], w)
	}
	whole, loosened := r.describe(r.sent, nil), r.describeLoosened()
	handed := make(map[*layout.Piece]string, len(windows))
	for p, own := range windows {
		if shard, ok := p.Shard.(shardstore.Executor); p.Shard == nil || ok && shard.Features()&shardstore.FeatureExpr != 0 {
			handed[p] = describeWindows(own) + whole
		} else {
			handed[p] = describeWindows(own) + loosened
		}
	}
	return handed
}

// describeLoosened describes the request that [shardstore.Adapt] gives a kind that reads only plain conditions.
func (r *Rows) describeLoosened() string {
	if r.sent.Where.IsPlain() {
		return r.describe(r.sent, nil)
	}
	return r.describe(r.sent.Loosen(), r.sent.Where)
}

// describe tells what a shard is sent beside its windows, and what the router then does.
func (r *Rows) describe(sent shardstore.Request, checked shardstore.Filter) string {
	var text strings.Builder
	if len(sent.Where) > 0 {
		fmt.Fprintf(&text, "; where %s", shortened(sent.Where.Expr().String()))
	}
	switch {
	case sent.Need == shardstore.NeedTimes:
		text.WriteString("; times only")
	case sent.Need == shardstore.NeedKeys:
		text.WriteString("; no fields")
	case sent.Fields == nil:
		text.WriteString("; all fields")
	default:
		fmt.Fprintf(&text, "; fields %s", shortened(strings.Join(sent.Fields, ", ")))
	}
	if r.request.Descending {
		text.WriteString("; in slices from the end")
	} else if r.sent.Top != nil {
		fmt.Fprintf(&text, "; the %s, unless earlier answers show that it has none of them", shortened(r.sent.Top.String()))
	} else if sent.Limit > 0 {
		fmt.Fprintf(&text, "; limit %d", sent.Limit)
	}
	if len(checked) > 0 {
		fmt.Fprintf(&text, "; the router then checks %s", shortened(checked.Expr().String()))
	}
	if r.distinct {
		text.WriteString("; the router drops repeated records")
	}
	return text.String()
}

// shortened bounds a text that is repeated for each piece.
func shortened(text string) string {
	if short := fmt.Sprintf("%.500s", text); short != text {
		return short + "…"
	}
	return text
}

func describeWindows(windows []shardstore.Window) string {
	const shown = 3
	var texts []string
	for _, w := range windows[:min(len(windows), shown)] {
		texts = append(texts, describeWindow(w))
	}
	if len(windows) > shown {
		texts = append(texts, fmt.Sprintf("%d more windows", len(windows)-shown))
	}
	return strings.Join(texts, ", and ")
}

func describeWindow(w shardstore.Window) string {
	text := "start in " + span.Range{Start: w.From, End: w.StartsBefore}.String()
	switch {
	case w.EndsAfter == span.Max-1:
		return text + " with an open end"
	case w.EndsAfter > w.From:
		return text + " lasting past " + w.EndsAfter.String()
	}
	return text
}
