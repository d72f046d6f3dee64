package shardtest

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
)

func randomTop(rng *rand.Rand, records []shardstore.Record) *agg.Top {
	top := &agg.Top{N: pick(rng, 1, 1, 2, 3, 10, 150)}
	for range pick(rng, 1, 1, 2, 3) {
		top.By = append(top.By, agg.Sort{Column: randomColumn(rng, records), Descending: rng.IntN(2) == 0})
	}
	return top
}

// firstOf returns the first records in top's order. It takes and returns them in key order.
func firstOf(records []*shardstore.Record, top *agg.Top) []*shardstore.Record {
	type sorted struct {
		*shardstore.Record
		values []*expr.Value // nil for null
	}
	all := make([]*sorted, len(records))
	for i, r := range records {
		all[i] = &sorted{r, make([]*expr.Value, len(top.By))}
		for j, by := range top.By {
			if v := new(expr.Value); r.Read(by.Column, v) == expr.Fits {
				all[i].values[j] = v
			}
		}
	}
	slices.SortFunc(all, func(a, b *sorted) int {
		for i, by := range top.By {
			x, y := a.values[i], b.values[i]
			if by.Descending {
				x, y = y, x
			}
			switch {
			case x == y:
			case x == nil:
				return -1
			case y == nil:
				return 1
			case x.Compare(y) != 0:
				return x.Compare(y)
			}
		}
		return a.Key().Compare(b.Key())
	})
	var first []*shardstore.Record
	for _, r := range all[:min(len(all), top.N)] {
		first = append(first, r.Record)
	}
	slices.SortFunc(first, func(a, b *shardstore.Record) int { return a.Key().Compare(b.Key()) })
	return first
}

// compareTop returns an error unless the reader gives, for each window, some of the selected
// records in key order, and among them the first in the order of r.Top.
func (s subject) compareTop(ctx context.Context, r shardstore.Request) error {
	for _, by := range r.Top.By {
		r.AddColumns([]*expr.Column{by.Column})
	}
	r.Need = min(r.Need, shardstore.NeedKeys) // to tell which records were given
	may, must := make([][]*shardstore.Record, len(r.Windows)), make([][]*shardstore.Record, len(r.Windows))
	for i, w := range r.Windows {
		may[i] = s.selected(r, w)
		must[i] = firstOf(may[i], r.Top)
	}
	rows, err := shardstore.Adapt(s.reader).Select(ctx, r)
	if err != nil {
		return err
	}
	var wrong error
	err = eachByNext(rows, func(i int, got *shardstore.Record) {
		at := slices.IndexFunc(may[i], func(r *shardstore.Record) bool { return r.Key() == got.Key() })
		if at < 0 || !agrees(got, may[i][at], r.Need, r.Fields) {
			wrong = fmt.Errorf("in window %d, %s is unexpected or out of order", i, describe(got))
			return
		}
		if len(must[i]) > 0 && must[i][0] == may[i][at] {
			must[i] = must[i][1:]
		}
		may[i] = may[i][at+1:]
	})
	for i, missing := range must {
		if len(missing) > 0 && wrong == nil {
			wrong = fmt.Errorf("window %d lacks %s", i, describe(missing[0]))
		}
	}
	if err != nil {
		return err
	}
	return wrong
}

func describeTop(top *agg.Top) string {
	text := fmt.Sprintf("the first %d", top.N)
	for _, by := range top.By {
		text += fmt.Sprintf(" by %s (descending: %t)", describeColumn(by.Column), by.Descending)
	}
	return text
}
