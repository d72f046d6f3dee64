// Package ddl writes the psql script that changes a live PostgreSQL table to match a plan. The package itself
// only reads from the server.
//
// The script is a sequence of steps. Each is one transaction, after which the table has all its rows and
// accepts every key that it did before, except while it has a [pgtable.ScriptCheck]. A step is skipped if it
// is already done, and otherwise checks first that the table is as the previous step left it. So the script
// may be run again at any point.
//
// A plain table first becomes the only partition of a new table with its name and definition (wrap.go). From
// there all tables are alike: new partitions are split off the partition that holds their ranges, a batch at a
// time, which bounds the locks of a transaction (steps.go, split.go).
//
// Users' text appears only in quoted names, string constants and escaped comments. The routines in
// routines.sql are the only dollar-quoted code, and get all names as arguments.
package ddl

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/pgtable"
)

// Range is a partition that the plan asks for.
type Range struct {
	Name       string    // such as 2027_03; the table's name and an underscore are put before it
	Start, End span.Time // span.Min and span.Max are unbounded
}

// Refusal lists the reasons why a table can't be changed to match a plan.
type Refusal struct {
	Table   string
	Reasons []string // each says what to do
}

func (r *Refusal) Error() string {
	return fmt.Sprintf("%s can't be taken to this plan as it is: %s", printable(r.Table), strings.Join(r.Reasons, "; "))
}

// Script returns the script that gives t a partition for each range. The ranges are in order, and
// each begins where the one before ends. If the script would fail or lose something, the error is a
// [*Refusal].
func Script(ctx context.Context, c *pgtable.Conn, t *pgtable.Table, ranges []Range) (text string, err error) {
	if t.Kind != pgtable.Plain && t.Kind != pgtable.Partitioned && t.Kind != pgtable.Inherited {
		return "", &Refusal{t.String(), []string{fmt.Sprintf("it is a %s: only a table can have partitions", t.Kind)}}
	}
	if err := checkRanges(t.Key, ranges); err != nil {
		return "", err
	}
	err = c.Isolate(ctx, func() error {
		s := &script{table: t}
		if err := s.readCatalog(ctx, c); err != nil {
			return err
		}
		s.planSteps(ranges)
		if err := s.refuse(ctx, c); err != nil {
			return err
		}
		text = s.write()
		return nil
	})
	return text, err
}

func checkRanges(key pgtable.Key, ranges []Range) error {
	if len(ranges) == 0 {
		return errors.New("the plan has no partitions")
	}
	for i, r := range ranges {
		if r.Start >= r.End || i > 0 && r.Start != ranges[i-1].End {
			return fmt.Errorf("the plan's range %q is empty, or doesn't begin where the one before it ends", r.Name)
		}
		for _, t := range []span.Time{r.Start, r.End} {
			if err := key.Check(key.Ceil(t)); err != nil {
				return err
			}
		}
	}
	return nil
}

// script collects what is known of a table, and then the text.
type script struct {
	catalog
	table *pgtable.Table

	wrapped string   // the name that a plain table gets as a partition
	steps   []step   // those after the wrapping
	left    []string // notes on ranges that get no new partition
	recut   []*pgtable.Partition

	out strings.Builder
}
