//go:build gms_pure_go

package pushdown

import (
	"context"
	"errors"
	"io"
	"slices"

	gms "github.com/dolthub/go-mysql-server/sql"

	"github.com/timesplice/timesplice/internal/app/sql/internal/table"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// Scan is the node of a plan that reads a table. The columns that nothing reads are NULL in its rows.
type Scan struct {
	*table.Table
	router.Selection
	Positions []int // of the selection's columns in a row
	Uses      []expr.Use

	leaf     *leaf
	grouping *grouping // nil if the plan needs rows

	fail   context.CancelCauseFunc
	unread *router.Rows   // opened by Start
	open   []*router.Rows // the engine doesn't close them all after an error
	asked  int
}

// Start must precede the plan's execution, and Close must follow it. Start adds the scan's notices
// to the session's warnings. The engine drops or rewrites some errors, and takes any that wraps
// [io.EOF] for the end of the rows, so the scan hands its later errors to fail instead.
func (s *Scan) Start(ctx *gms.Context, budget *Budget, fail context.CancelCauseFunc) error {
	notices, err := s.Pinned.Check(ctx, s.Selection, s.Uses)
	if s.fail = fail; err != nil {
		return err
	}
	var stats router.QueryStats
	if s.grouping != nil {
		stats, err = s.group(ctx, budget)
	}
	if err == nil && !s.Grouped() {
		if s.unread, err = s.selectRows(ctx); err == nil {
			stats = s.unread.Stats()
		}
	}
	for _, notice := range slices.Concat(notices, stats.Notices) {
		ctx.Warn(table.NoticeCode, "%s", notice)
	}
	return err
}

// group asks the shards for their groups. If those take too much memory, here or on a peer, there are none.
func (s *Scan) group(ctx context.Context, budget *Budget) (stats router.QueryStats, _ error) {
	g, selection := s.grouping, router.Selection{Where: s.Where}
	g.meter = quota.NewMeter(ctx)
	var groups *agg.Groups
	err := budget.spend(g.finer, func(account quota.Account) (err error) {
		if len(g.spec.Keys)+len(g.spec.Funcs) > 0 {
			groups, stats, err = s.Pinned.Group(quota.With(ctx, account), selection, &g.spec)
			return err
		}
		var n int64 // every kind of shard has a fast way to count
		groups = agg.NewGroups(ctx, &g.spec)
		if n, stats, err = s.Pinned.Count(ctx, selection); n > 0 {
			groups.AddRecords(nil, n)
		}
		return err
	})
	if s.asked = stats.Asked; err == nil {
		g.groups = groups
	} else if errors.Is(err, quota.ErrRefused) || errors.Is(err, router.ErrTooLarge) {
		return stats, nil
	}
	return stats, err
}

// Grouped reports whether the scan gives the shards' groups in place of rows.
func (s *Scan) Grouped() bool { return s.grouping != nil && s.grouping.groups != nil }

func (s *Scan) selectRows(ctx context.Context) (*router.Rows, error) {
	rows, err := s.Pinned.Select(ctx, s.Selection)
	if err == nil {
		s.open = append(s.open, rows)
	}
	return rows, err
}

func (s *Scan) closeRows(rows *router.Rows) {
	if i := slices.Index(s.open, rows); i >= 0 {
		s.asked, s.open = s.Asked(), slices.Delete(s.open, i, i+1)
		rows.Close()
	}
}

// Asked returns how many shards the scan has asked.
func (s *Scan) Asked() int {
	asked := s.asked
	for _, rows := range s.open {
		asked = max(asked, rows.Stats().Asked)
	}
	return asked
}

// Close ends the scan's reads.
func (s *Scan) Close() {
	for len(s.open) > 0 {
		s.closeRows(s.open[0])
	}
}

func (s *Scan) failed(err error) error {
	s.fail(err)
	return context.Canceled
}

// RowIter implements [gms.ExecSourceRel].
func (s *Scan) RowIter(ctx *gms.Context, _ gms.Row) (_ gms.RowIter, err error) {
	if s.Grouped() {
		return s.grouping.rows(len(s.Table.Columns)), nil
	}
	rows := s.unread
	if s.unread = nil; rows == nil {
		if rows, err = s.selectRows(ctx); err != nil {
			return nil, s.failed(err)
		}
	}
	return &scanIter{s, rows}, nil
}

type scanIter struct {
	scan *Scan
	rows *router.Rows // nil at the end
}

func (it *scanIter) Next(ctx *gms.Context) (gms.Row, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	} else if it.rows == nil {
		return nil, io.EOF
	}
	record := it.rows.Next()
	if record == nil {
		if err := it.rows.Err(); err != nil {
			return nil, it.scan.failed(err)
		}
		_ = it.Close(ctx) // it can't fail
		return nil, io.EOF
	}
	row, err := it.scan.Row(ctx, record, it.scan.Positions)
	if err != nil {
		return nil, it.scan.failed(err)
	}
	return row, nil
}

func (it *scanIter) Close(*gms.Context) error {
	it.scan.closeRows(it.rows)
	it.rows = nil
	return nil
}

// ColumnIDs returns the ids by which the plan's expressions refer to the columns of a row.
func (s *Scan) ColumnIDs() []gms.ColumnId { return s.leaf.ids }

func (s *Scan) label() string {
	if s.leaf.alias != nil {
		return s.Name() + " as " + s.leaf.alias.Name()
	}
	return s.Name()
}

func (s *Scan) String() string { return "Read " + s.label() }

// Resolved implements [gms.Node].
func (*Scan) Resolved() bool { return true }

// IsReadOnly implements [gms.Node].
func (*Scan) IsReadOnly() bool { return true }

// Children implements [gms.Node].
func (*Scan) Children() []gms.Node { return nil }

// WithChildren implements [gms.Node].
func (s *Scan) WithChildren(*gms.Context, ...gms.Node) (gms.Node, error) { return s, nil }
