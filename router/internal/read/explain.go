package read

import (
	"context"
	"fmt"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
)

// PiecePlan is what a [Scan] would do with one piece. One of its fields is set.
type PiecePlan struct {
	Skipped string // why the piece isn't asked
	Handed  string // its request
}

// blockPruner is a shard that skips blocks of records by their statistics.
type blockPruner interface {
	// Pruned returns how many blocks q's times select, and in how many q.Where matches no record, or all.
	// If spec isn't nil, all counts only the blocks whose groups follow from their statistics.
	Pruned(ctx context.Context, q shardstore.Query, spec *agg.Spec) (blocks, none, all int, _ error)
}

// Explain describes, for people, what a [Scan] would do with each piece, or [Group] if the request has
// a Group. It reads no records.
func Explain(ctx context.Context, v *layout.View, request Request) map[*layout.Piece]PiecePlan {
	plans := make(map[*layout.Piece]PiecePlan, len(v.Pieces))
	for _, p := range v.Pieces {
		plans[p] = PiecePlan{Skipped: "its time can hold no match"}
	}
	r, byTime := newRows(v, request), request
	byTime.Where = nil
	for _, p := range byTime.pieces(v) {
		if r.pruner.prunes(p) {
			plans[p] = PiecePlan{Skipped: "its statistics show no match for " + shortened(r.pruner.reason(p).String())}
		}
	}
	windows := map[*layout.Piece][]shardstore.Window{}
	for p, w := range r.windows() {
		windows[p] = append(windows[p], w)
	}
	whole, loosened := r.describe(r.sent, nil), r.describeLoosened()
	for p, own := range windows {
		sent := loosened
		if shard, ok := p.Shard.(shardstore.Executor); p.Shard == nil || ok && shard.Features()&shardstore.FeatureExpr != 0 {
			sent = whole
		}
		plans[p] = PiecePlan{Handed: describeWindows(own) + sent + r.describeBlocks(ctx, p, own)}
	}
	return plans
}

// describeBlocks tells what the statistics of a shard's blocks decide. A block counts once for each
// window that selects it. Late changes may make a read take more blocks.
func (r *Rows) describeBlocks(ctx context.Context, p *layout.Piece, windows []shardstore.Window) string {
	shard, ok := p.Shard.(blockPruner)
	switch {
	case !ok || len(r.sent.Where) == 0 && r.sent.Group == nil || p.Err != nil:
		return ""
	case p.Info.Stats == "":
		return "; it has no statistics"
	}
	var blocks, none, all int
	for _, w := range windows {
		b, n, a, err := shard.Pruned(ctx, r.sent.Query(w), r.sent.Group)
		if err != nil {
			return fmt.Sprintf("; its statistics can't be read: %v", err)
		}
		blocks, none, all = blocks+b, none+n, all+a
	}
	if r.sent.Group == nil || r.distinct {
		return fmt.Sprintf("; blocks: %d skipped, %d read", none, blocks-none)
	}
	return fmt.Sprintf("; blocks: %d skipped, %d answered from statistics, %d read", none, all, blocks-none-all)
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
	switch {
	case r.request.Descending:
		text.WriteString("; in slices from the end")
	case r.sent.Top != nil:
		fmt.Fprintf(&text, "; the %s, unless earlier answers show that it has none of them", shortened(r.sent.Top.String()))
	case sent.Limit > 0:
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
