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

// PiecePlan describes for people what a read would do with one piece.
type PiecePlan struct {
	Skipped string // why the piece isn't asked; the other fields are then empty
	Times   string // the windows of its request
	Handed  string // the rest of the request, a line for each part
	Blocks  string // what the statistics of its blocks decide, if anything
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
		plans[p] = PiecePlan{Skipped: "no record of that time can match"}
	}
	r, byTime := newRows(v, request), request
	byTime.Where = nil
	for _, p := range byTime.Pieces(v) {
		if r.pruner.prunes(p) {
			evidence := "the statistics show"
			if !hasStats(v, p) {
				evidence = "the folder's name shows"
			}
			plans[p] = PiecePlan{Skipped: evidence + " no match for " + shortened(r.pruner.reason(p).String())}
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
		plans[p] = PiecePlan{Times: describeWindows(p, own), Handed: sent, Blocks: r.describeBlocks(ctx, p, own)}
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
		return "none can be skipped, since the shard has no statistics"
	}
	var blocks, none, all int
	for _, w := range windows {
		b, n, a, err := shard.Pruned(ctx, r.sent.Query(w), r.sent.Group)
		if err != nil {
			return fmt.Sprintf("their statistics can't be read: %v", err)
		}
		blocks, none, all = blocks+b, none+n, all+a
	}
	if r.sent.Group == nil || r.distinct {
		return fmt.Sprintf("%d skipped, %d read", none, blocks-none)
	}
	return fmt.Sprintf("%d skipped, %d answered from statistics, %d read", none, all, blocks-none-all)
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
	var lines []string
	add := func(label, text string) { lines = append(lines, label+": "+shortened(text)) }
	if len(sent.Where) > 0 {
		add("where", sent.Where.Expr().String())
	}
	switch {
	case sent.Need == shardstore.NeedTimes:
		add("fields", "none, and no ids")
	case sent.Need == shardstore.NeedKeys:
		add("fields", "none")
	case sent.Fields == nil:
		add("fields", "all")
	default:
		add("fields", strings.Join(sent.Fields, ", "))
	}
	switch {
	case r.request.Descending:
		add("order", "in slices of time, the latest first")
	case r.sent.Top != nil:
		add("top", r.sent.Top.String()+", unless earlier answers show that the shard has none of those")
	case sent.Limit > 0:
		add("limit", fmt.Sprint(sent.Limit))
	}
	if len(checked) > 0 {
		add("afterwards", "the router checks "+checked.Expr().String())
	}
	if r.distinct {
		add("afterwards", "the router drops repeated records")
	}
	return strings.Join(lines, "\n")
}

// shortened bounds a text that is repeated for each piece.
func shortened(text string) string {
	if short := fmt.Sprintf("%.500s", text); short != text {
		return short + "…"
	}
	return text
}

func describeWindows(p *layout.Piece, windows []shardstore.Window) string {
	const shown = 3
	var texts []string
	for _, w := range windows[:min(len(windows), shown)] {
		texts = append(texts, describeWindow(p, w))
	}
	if len(windows) > shown {
		texts = append(texts, fmt.Sprintf("%d more ranges", len(windows)-shown))
	}
	return strings.Join(texts, ", or ")
}

// describeWindow leaves out a bound on the end that all records of the piece meet.
func describeWindow(p *layout.Piece, w shardstore.Window) (text string) {
	switch {
	case w.From == span.Min && w.StartsBefore == span.Max:
		text = "any start"
	case w.From == span.Min:
		text = "start < " + w.StartsBefore.String()
	case w.StartsBefore == span.Max:
		text = "start >= " + w.From.String()
	default:
		text = fmt.Sprintf("%s <= start < %s", w.From, w.StartsBefore)
	}
	switch {
	case w.EndsAfter == span.Max-1:
		return text + " with an open end"
	case w.EndsAfter > max(w.From, p.Start):
		return text + " lasting past " + w.EndsAfter.String()
	}
	return text
}
