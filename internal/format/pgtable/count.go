package pgtable

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
)

// CountOptions says which rows to count, and how.
type CountOptions struct {
	Range span.Range // of the keys; the zero Range is all
	Bytes bool       // also sum the rows' sizes, for [Histogram.Bytes]
	Exact bool       // never sample

	limits limits
}

// limits says how much is read. Tests lower the limits.
type limits struct {
	exactPages, exactRows   int64 // there is no sample unless both are exceeded
	trialPages              int64 // read to estimate the rows
	samplePages, sampleRows int64 // a sample has at least that many
	keyRows                 int64 // up to that many rows, or exactRows if Exact is set, every key is a possible cut
}

func defaultLimits() limits {
	return limits{exactPages: 8192, exactRows: 2_000_000, trialPages: 256, samplePages: 4096, sampleRows: 500_000, keyRows: 250_000}
}

// Histogram says how a table's rows are spread over time. It starts with a bin for each hour that
// has rows, and asks the server to divide bins when a question needs that. So its connection must
// stay open.
type Histogram struct {
	Span    span.Range // from the first key to just after the last; empty without rows
	Null    int        // the rows without a key; 0 if the range has a bound
	Outside int        // the rows whose key is infinite, or not in the years 1 to 9999
	Share   float64    // of the pages that were read: 1 if the counts are exact

	scanner
	opts    CountOptions
	parts   []part
	sampled values // the keys that are counted in the sample; the others are counted exactly
	bins    []bin  // ascending, without the Null and the Outside
	outside []bin
	// A row's size on disk is estimated as perRow, for the indexes, plus perWidth times the row's own width.
	perRow, perWidth float64
	coarse           int64 // the most rows between two of the cuts that were offered
	notices          []string
}

// Count reads the histogram of a table. Rows that are Null or Outside are in none of its counts.
func Count(ctx context.Context, c *Conn, t *Table, opts CountOptions) (_ *Histogram, err error) {
	defer func() { err = explain(ctx, err) }()
	opts.Range, opts.limits = cmp.Or(opts.Range, span.All()), cmp.Or(opts.limits, defaultLimits())
	if opts.Exact {
		opts.limits.keyRows = opts.limits.exactRows
	}
	if opts.Bytes && t.remote {
		return nil, fmt.Errorf("the server doesn't know the bytes of %s, a %s whose rows are stored elsewhere in whole or in part: plan by rows", t, t.Kind)
	}
	in := t.Key.within(opts.Range)
	h := &Histogram{Share: 1, scanner: scanner{c, t, opts.Bytes}, opts: opts, parts: t.parts(in), sampled: allValues()}
	if err := h.chooseSample(ctx, in); err != nil {
		return nil, err
	}
	all, err := h.readBins(ctx, in)
	if err != nil || !opts.Bytes {
		return h, err
	}
	if opts.Range != span.All() {
		opts.Range = span.All()
		whole, err := Count(ctx, c, t, opts)
		if err != nil {
			return nil, err
		}
		h.perRow, h.perWidth = whole.perRow, whole.perWidth
	} else if all.rows > 0 {
		h.perRow, h.perWidth = float64(t.indexBytes)/float64(all.rows), float64(t.Bytes-t.indexBytes)/float64(all.width)
	}
	return h, nil
}

// chooseSample picks the pages to read, if the range has many rows. It estimates the row count from a few
// pages, since the server's statistics may be missing or stale.
func (h *Histogram) chooseSample(ctx context.Context, in values) error {
	limit := h.opts.limits
	var pages, positions int64
	for _, p := range h.parts {
		pages, positions = pages+p.pages, positions+p.mostPages
	}
	if h.opts.Exact || pages <= limit.exactPages {
		return nil
	}
	if !h.table.wholeRow { // a sample reads ctid, which needs the privilege on the whole table
		h.notices = append(h.notices, fmt.Sprintf("every row was read, since a sample needs GRANT SELECT ON %s for all columns", h.table.SQL()))
		return nil
	}
	stride := max(positions/limit.trialPages, 1)
	found, _, err := h.scan(ctx, pickTrial(h.parts, stride), in, "page")
	if rows := sum(found).rows; rows > limit.exactRows {
		h.Share = pickSample(h.parts, min(rows/limit.sampleRows, int64(len(found))*stride/limit.samplePages))
	}
	return err
}

// readBins sets the first bins, and returns the sum of all rows in the range.
func (h *Histogram) readBins(ctx context.Context, in values) (weights, error) {
	key, length := h.table.Key, int64(hour)
	if key.Type != Timestamp && key.offsetAt(year2000+25*365*day)%hour != 0 { // as in India
		length = hour / 4
	}
	bins, null, err := h.scan(ctx, h.parts, in, key.byLength(length))
	if err != nil {
		return null, err
	}
	h.setBins(bins)
	if h.Share < 1 && key.Indexed && len(h.bins) > 0 { // use the index to count exactly the keys outside the sample's range
		h.sampled = values{h.bins[0].first, h.bins[len(h.bins)-1].last}
		if bins, err = h.scanBeyond(ctx, in, key.byLength(length)); err != nil {
			return null, err
		}
		h.setBins(append(bins, h.bins...))
	}
	if n := len(h.bins); n > 0 {
		h.Span = span.Range{Start: key.time(h.bins[0].first), End: key.time(h.bins[n-1].last) + 1}
	}
	h.Null, h.Outside = int(null.rows), int(sum(h.outside).rows)
	return null.plus(sum(h.bins)).plus(sum(h.outside)), nil
}

func (h *Histogram) setBins(bins []bin) {
	h.bins, h.outside = nil, nil
	for _, b := range inOrder(bins) {
		if key := h.table.Key; key.time(b.first).Bounded() && key.time(b.last).Bounded() {
			h.bins = append(h.bins, b)
		} else {
			h.outside = append(h.outside, b)
		}
	}
}

// scanBeyond counts exactly the rows whose keys are within in but outside h.sampled.
func (h *Histogram) scanBeyond(ctx context.Context, in values, groupBy string) (bins []bin, err error) {
	var sides []values
	if in.first < h.sampled.first {
		sides = append(sides, values{in.first, min(in.last, h.sampled.first-1)})
	}
	if in.last > h.sampled.last {
		sides = append(sides, values{max(in.first, h.sampled.last+1), in.last})
	}
	for _, side := range sides {
		found, _, err := h.scan(ctx, h.table.parts(side), side, groupBy)
		if err != nil {
			return nil, err
		}
		bins = append(bins, found...)
	}
	return bins, nil
}

// regroup reads the rows of bins[from:to] again, and groups them another way.
func (h *Histogram) regroup(ctx context.Context, from, to int, groupBy string) error {
	in := values{h.bins[from].first, h.bins[to-1].last}
	bins, err := h.scanBeyond(ctx, in, groupBy)
	if sampled := in.intersect(h.sampled); err == nil && !sampled.empty() {
		var found []bin
		found, _, err = h.scan(ctx, h.parts, sampled, groupBy)
		bins = append(bins, found...)
	}
	if err == nil {
		h.bins = slices.Replace(h.bins, from, to, inOrder(bins)...)
	}
	return explain(ctx, err)
}

// find returns the first bin that has a value of v or more, and whether that bin also has a value below v.
func (h *Histogram) find(v int64) (i int, divides bool) {
	i, _ = slices.BinarySearchFunc(h.bins, v, func(b bin, v int64) int { return cmp.Compare(b.last, v) })
	return i, i < len(h.bins) && h.bins[i].first < v
}

// divide splits bins so that none has values on both sides of a bound. In a sample it leaves small bins whole,
// since interpolating within them adds no more error than the sampling does.
func (h *Histogram) divide(ctx context.Context, bounds []int64) error {
	var needed []int64
	from, to, small := len(h.bins), 0, h.smallBin()
	for _, v := range bounds {
		if i, divides := h.find(v); divides && (h.Share == 1 || h.bins[i].exceeds(small)) {
			needed, from, to = append(needed, v), min(from, i), max(to, i+1)
		}
	}
	if needed == nil {
		return nil
	}
	for _, b := range h.bins[from:to] {
		needed = append(needed, b.first)
	}
	slices.Sort(needed)
	return h.regroup(ctx, from, to, h.table.Key.byBounds(needed))
}

// smallBin returns the weights up to which a bin isn't worth dividing for better cuts.
func (h *Histogram) smallBin() weights {
	bins := int64(16384)
	if h.Share < 1 {
		bins = h.opts.limits.samplePages / 4
	}
	total := sum(h.bins)
	return weights{rows: total.rows/bins + 1, width: total.width/bins + 1}
}

func (w weights) exceeds(o weights) bool { return w.rows > o.rows || w.width > o.width }
