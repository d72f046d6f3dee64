package pgtable

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sort"

	"github.com/dustin/go-humanize"

	"github.com/timesplice/timesplice/catalog/calendar"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/splitplan"
)

// Bounds returns the start and the end of every period of a grid that has rows, ascending. Empty periods are
// skipped, so a stray row in the year 9999 adds only two bounds.
func (h *Histogram) Bounds(grid calendar.Grid) (bounds []span.Time) {
	if grid.Unit == "" {
		return nil
	}
	end := span.Min
	for _, b := range h.bins {
		if first := h.table.Key.time(b.first); first >= end {
			end = grid.Floor(first)
			bounds = append(bounds, end)
		}
		for last := h.table.Key.time(b.last); end <= last; {
			end = grid.Next(end)
			bounds = append(bounds, end)
		}
	}
	return slices.DeleteFunc(slices.Compact(bounds), func(t span.Time) bool { return !t.Bounded() })
}

// Cuts returns the times within Span that are worth trying as bounds of partitions, ascending. They
// are the grid's [Histogram.Bounds] that the key can hold. For the zero grid they are the keys
// themselves or, if there are too many, keys with few rows between them.
func (h *Histogram) Cuts(ctx context.Context, grid calendar.Grid) (cuts []span.Time, err error) {
	key := h.table.Key
	switch {
	case grid.Unit == calendar.Hour && key.Type == Date:
		return nil, fmt.Errorf("column %s is a date, so it can't be cut on hours: use --align day", key.SQL())
	case grid.Unit == "":
		err = h.divideForCuts(ctx)
		for _, b := range h.bins {
			cuts = append(cuts, key.time(b.first))
		}
	default:
		for _, t := range h.Bounds(grid) {
			cuts = append(cuts, key.Ceil(t))
		}
	}
	return slices.DeleteFunc(slices.Compact(cuts), func(t span.Time) bool { return t <= h.Span.Start || t >= h.Span.End || key.Check(t) != nil }), err
}

// divideForCuts gives each key its own bin if that is affordable, and otherwise divides the large
// bins into equal lengths of time. Rows may crowd within a bin, so that can take a few rounds.
func (h *Histogram) divideForCuts(ctx context.Context) error {
	const rounds, margin = 4, 4
	divisible := func(b bin) bool { return b.first < b.last }
	if h.Share == 1 && sum(h.bins).rows <= h.opts.limits.keyRows && slices.ContainsFunc(h.bins, divisible) {
		return h.regroup(ctx, 0, len(h.bins), "k")
	}
	small := h.smallBin()
	for range rounds {
		var bounds []int64
		for _, b := range h.bins {
			if divisible(b) && b.exceeds(small) {
				step := (b.last-b.first)/(margin*max(b.rows/small.rows, b.width/small.width)) + 1
				for v := b.last; v > b.first; v -= step {
					bounds = append(bounds, v)
				}
			}
		}
		if err := h.divide(ctx, bounds); err != nil {
			return err
		}
	}
	h.coarse = 0
	for _, b := range h.bins {
		if divisible(b) {
			h.coarse = max(h.coarse, b.rows)
		}
	}
	return nil
}

// Rows returns how many rows lie before each of the times, which must ascend.
func (h *Histogram) Rows(ctx context.Context, at []span.Time) (splitplan.Counts, error) {
	return h.counts(ctx, at, func(w weights) int { return int(w.rows) })
}

// Bytes is [Histogram.Rows] with each row weighed by its share of the table's bytes on disk: an
// equal share of the indexes, and a share of the rest by the stored size of its values.
func (h *Histogram) Bytes(ctx context.Context, at []span.Time) (splitplan.Counts, error) {
	if !h.opts.Bytes {
		return splitplan.Counts{}, errors.New("the rows were counted without their bytes")
	}
	return h.counts(ctx, at, func(w weights) int { return int(math.Round(h.perRow*float64(w.rows) + h.perWidth*float64(w.width))) })
}

func (h *Histogram) counts(ctx context.Context, at []span.Time, weigh func(weights) int) (splitplan.Counts, error) {
	bounds := make([]int64, len(at))
	for i, t := range at {
		bounds[i] = h.table.Key.value(t)
	}
	if err := h.divide(ctx, bounds); err != nil {
		return splitplan.Counts{}, err
	}
	sums, before := h.runningSums(), make([]int, len(at))
	for i, v := range bounds {
		before[i] = weigh(h.before(sums, v))
	}
	return splitplan.Counts{At: at, Started: before, Ended: before, Total: weigh(sums[len(h.bins)])}, nil
}

// runningSums returns the weights before each bin, and then their total.
func (h *Histogram) runningSums() []weights {
	sums := make([]weights, len(h.bins)+1)
	for i, b := range h.bins {
		sums[i+1] = sums[i].plus(b.weights)
	}
	return sums
}

// before returns the weights of the rows with keys less than v. Within a bin it interpolates.
func (h *Histogram) before(sums []weights, v int64) weights {
	i, divides := h.find(v)
	if !divides {
		return sums[i]
	}
	b := h.bins[i]
	share := float64(v-b.first) / float64(b.last-b.first+1)
	return sums[i].plus(weights{rows: int64(share * float64(b.rows)), width: int64(share * float64(b.width))})
}

// Partitions returns the table's partitions. Those within the counted range have their counted
// rows, and the others keep the server's estimate.
func (h *Histogram) Partitions(ctx context.Context) ([]Partition, error) {
	partitions := slices.Clone(h.table.Partitions)
	var bounds []int64
	for _, p := range partitions {
		bounds = append(bounds, p.values.first, p.values.last)
	}
	if err := h.divide(ctx, bounds); err != nil {
		return nil, err
	}
	sums := h.runningSums()
	keyed := int(sums[len(h.bins)].rows) + h.Outside
	before := func(bound string, v int64) int {
		if bound == "MAXVALUE" {
			return keyed
		}
		outside := sort.Search(len(h.outside), func(i int) bool { return h.outside[i].first >= v })
		return int(h.before(sums, v).rows + sum(h.outside[:outside]).rows)
	}
	rest := keyed + h.Null
	for i := range partitions {
		switch p := &partitions[i]; {
		case p.Default && h.opts.Range == span.All():
			p.Rows = rest
		case !p.Default && !p.Detaching && h.opts.Range.Start <= p.Range.Start && p.Range.End <= h.opts.Range.End:
			p.Rows = before(p.To, p.values.last) - before(p.From, p.values.first)
			rest -= p.Rows
		}
	}
	return partitions, nil
}

// Error estimates the relative error of a bucket's row count, in a plan of that many equal buckets. About 95%
// of buckets stay within it. It is 0 for exact counts.
//
// The sample's pages alternate between two halves. The difference between the halves' counts has the same
// variance as their sum, whether or not the table is stored in order of time.
func (h *Histogram) Error(buckets int) float64 {
	const trials = 200
	sums := h.runningSums()
	total := float64(sums[len(h.bins)].rows)
	if h.Share == 1 || total == 0 {
		return 0
	}
	halvesAt := func(rows float64) float64 {
		return float64(sums[sort.Search(len(h.bins), func(i int) bool { return float64(sums[i].rows) >= rows })].halves)
	}
	size, squares := total/float64(max(buckets, 2)), 0.0
	for i := range trials {
		start := (total - size) * float64(i) / trials
		squares += math.Pow(halvesAt(start+size)-halvesAt(start), 2)
	}
	return 2 * math.Sqrt(squares/trials) / size
}

// Notices returns what the reader of a plan with that many buckets should know about the counts.
func (h *Histogram) Notices(buckets int) []string {
	notices, about, key := slices.Clone(h.notices), "", h.table.Key
	if h.Share < 1 {
		about = "about "
		notice := fmt.Sprintf("the counts are estimates from %s%% of the table's pages: expect a bucket's rows to be within %s%%",
			twoDigits(100*h.Share), twoDigits(100*h.Error(buckets)))
		if !key.Indexed {
			notice += ", and a few rows before the first or after the last to be missed"
		}
		notices = append(notices, notice+"; --exact reads every row")
	} else if h.coarse > 0 {
		notices = append(notices, fmt.Sprintf("there are too many rows to try a cut at each: without --align, the largest bucket may have up to %s more than it must", rowsText(int(h.coarse))))
	}
	if h.Null > 0 {
		notices = append(notices, fmt.Sprintf("the plan leaves out %s%s where %s is NULL", about, rowsText(h.Null), key.SQL()))
	}
	if h.Outside > 0 {
		if key.Indexed && len(h.bins) > 0 {
			about = ""
		}
		notices = append(notices, fmt.Sprintf("the plan leaves out %s%s where %s is infinite or outside the years 1 to 9999", about, rowsText(h.Outside), key.SQL()))
	}
	return notices
}

func rowsText(n int) string {
	if n == 1 {
		return "1 row"
	}
	return humanize.Comma(int64(n)) + " rows"
}

// twoDigits prints x with at least two significant digits, and no exponent.
func twoDigits(x float64) string {
	return fmt.Sprintf("%.*f", max(0, 1-int(math.Floor(math.Log10(max(x, 1e-6))))), x)
}
