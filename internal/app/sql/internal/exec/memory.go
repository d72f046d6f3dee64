//go:build gms_pure_go

package exec

import (
	"math"
	"time"

	"github.com/cockroachdb/apd/v3"
	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/timesplice/timesplice/internal/base/quota"
)

// entryBytes is about what an entry of a map or of a growing slice takes, beside what it points to.
const entryBytes = 48

// sizeOf returns about how many bytes a value takes, with the interface that holds it.
func sizeOf(v any) int64 {
	const box = 16
	var size int64
	switch v := v.(type) {
	case nil:
		return box
	case string:
		size = 16 + int64(len(v))
	case []byte:
		size = 24 + int64(len(v))
	case time.Time:
		size = 24
	case *apd.Decimal:
		size = int64(v.Size())
	case types.JSONDocument:
		size = sizeOf(v.Val)
	case []any:
		size = sizeOfRow(v)
	case map[string]any:
		for key, item := range v {
			size += entryBytes + int64(len(key)) + sizeOf(item)
		}
	default:
		size = 8
	}
	return box + size
}

func sizeOfRow(row []any) int64 {
	size := int64(entryBytes)
	for _, v := range row {
		size += sizeOf(v)
	}
	return size
}

// usage is the memory of one run of an operator. All its runs share the meter.
type usage struct {
	meter *quota.Meter
	bytes int64
}

func newUsage(ctx *gms.Context) usage { return usage{meter: new(quota.NewMeter(ctx))} }

func (u *usage) add(bytes int64) error {
	u.bytes += bytes
	return u.meter.Reach(u.bytes)
}

// charged returns child as a node that charges for its rows, if parent keeps them.
func charged(ctx *gms.Context, parent, child gms.Node) gms.Node {
	m := newMetered(ctx, child, 1)
	switch parent := parent.(type) {
	case *plan.CachedResults, *plan.HashLookup:
	case *plan.Sort:
		m.extra = entryBytes + 16*int64(len(parent.SortConditions)) // the keys
	case *plan.Window:
		m.copies = 2 // its input and its output
	case *plan.TopN:
		m.most = limitOf(ctx, parent.Limit)
	case *plan.RecursiveCte:
		m.copies, m.addsUp = 2, parent.Union().Distinct || len(parent.Union().SortConditions) > 0
	case *plan.JoinNode:
		if !parent.Op.IsFullOuter() {
			return child
		}
	default:
		return child
	}
	return m
}

// metered charges for the rows that pass it. It is invisible in a printed plan.
type metered struct {
	gms.Node
	usage  *usage
	copies int64
	extra  int64 // bytes for each row
	most   int64 // how many rows are kept at a time
	addsUp bool  // the rows of earlier runs are still kept
}

func newMetered(ctx *gms.Context, child gms.Node, copies int64) *metered {
	return &metered{Node: child, usage: new(newUsage(ctx)), copies: copies, most: math.MaxInt64}
}

func (m *metered) Children() []gms.Node { return []gms.Node{m.Node} }

func (m *metered) WithChildren(_ *gms.Context, children ...gms.Node) (gms.Node, error) {
	other := *m
	other.Node = children[0]
	return &other, nil
}

func (m *metered) CollationCoercibility(ctx *gms.Context) (gms.CollationID, byte) {
	return gms.GetCoercibility(ctx, m.Node)
}

func (m *metered) BuildRowIter(ctx *gms.Context, b gms.NodeExecBuilder, outer gms.Row) (gms.RowIter, error) {
	if !m.addsUp {
		m.usage.bytes = 0
	}
	rows, err := b.Build(ctx, m.Node, outer)
	var count, largest int64
	return &filterIter{rows, func(_ *gms.Context, row gms.Row) (bool, error) {
		size := m.copies*sizeOfRow(row) + m.extra
		if count++; count <= m.most {
			return true, m.usage.add(size)
		}
		// Any of the kept rows may be replaced by one as large as the largest.
		largest = max(largest, size)
		return true, m.usage.meter.Reach(largest * m.most)
	}}, err
}

// filterIter gives the rows that keep accepts.
type filterIter struct {
	gms.RowIter
	keep func(*gms.Context, gms.Row) (bool, error)
}

func (it *filterIter) Next(ctx *gms.Context) (gms.Row, error) {
	for {
		row, err := it.RowIter.Next(ctx)
		if err != nil {
			return nil, err
		}
		if keep, err := it.keep(ctx, row); err != nil {
			return nil, err
		} else if keep {
			return row, nil
		}
	}
}
