// Package querycheck finds likely mistakes in a query that is valid and has been answered:
// a misspelt field, SQL syntax in a condition's value, or a year where Unix seconds go.
// Unchecked, these give an answer that looks right and isn't the one that was wanted.
//
// Any text is a valid value, so only the records can tell a mistake from an odd value. A
// condition that they prove to be a mistake is an [Error], and a doubtful one gets a
// notice. A query that looks ordinary costs no further read.
package querycheck

import (
	"context"
	"fmt"
	"net/url"
	"slices"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/suggest"
	"github.com/timesplice/timesplice/internal/base/trace"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

const (
	// maxNotices bounds the notices about one list of conditions, and the number of
	// conditions that are checked against the records.
	maxNotices = 8
	// checkTime bounds those checks. A condition that is still in doubt then gets a notice.
	checkTime = 2 * time.Second
)

// Error refuses a condition that the records prove to be a mistake. The router itself refuses
// an ordering with a value that doesn't fit the field's type, with the same advice.
type Error = router.ConditionError

// Bounds returns a notice for each bound such as from=2024, which is a time in 1970,
// unless the dataset has records in that year.
func Bounds(ctx context.Context, d *router.Dataset, params url.Values) (notices []string) {
	for _, name := range [...]string{"from", "to", "at"} {
		text := params.Get(name)
		if date := suggest.Date(text); date != "" {
			notices = append(notices, fmt.Sprintf("%s: %s is read as Unix seconds, in 1970: for the date, write %s", name, text, date))
		}
	}
	if notices == nil {
		return nil
	}
	year := span.Range{End: span.FromTime(time.Date(1971, 1, 1, 0, 0, 0, 0, time.UTC))}
	if n, _, err := d.Count(trace.With(ctx, nil), router.Query{Range: year, Partial: true}); err == nil && n > 0 {
		return nil
	}
	return notices
}

// Conditions are the filter of a query on one dataset.
type Conditions struct {
	Parameter string // that held the filter, for messages
	Name      string // of the dataset
	Dataset   *router.Dataset
	Filter    shardstore.Filter
	Within    span.Range // where to look for a matching record first; may be empty
	Found     bool       // whether the query found a record that matches the whole filter

	listed map[string]bool // caches isField
	table  *expr.Table     // caches types
}

// Check returns notices about the conditions that look like mistakes, or an [*Error].
func (c *Conditions) Check(ctx context.Context) (notices []string, _ error) {
	var deadline time.Time
	checked := 0
	for i := 0; i < len(c.Filter) && len(notices) < maxNotices; i++ {
		written := suggest.Condition{Field: c.Filter[i].Field(), Op: c.Filter[i].Operator(), Value: c.Filter[i].Value()}
		if c.Found && written.Op == "=" { // a record has exactly that value
			continue
		}
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		suspect, ok := suggest.FindSlip(written, func(name string) bool { return c.isField(ctx, name) })
		if !ok {
			if notice := c.unknownField(ctx, written.Field); notice != "" && !slices.Contains(notices, notice) {
				notices = append(notices, notice)
			}
			continue
		}
		if _, use, _ := c.types(ctx).Bind(c.Filter[i].Expr(), time.Now()); use.Column != nil { // such as amount>9,5
			continue
		}
		if checked++; checked == 1 {
			deadline = time.Now().Add(checkTime)
		}
		text := fmt.Sprintf("%.200q %s", written, suspect.Advice)
		if checked <= maxNotices {
			intended, mistaken := c.judge(ctx, deadline, suspect)
			if mistaken {
				return nil, &Error{Parameter: c.Parameter, Reason: text}
			} else if intended {
				continue
			}
		}
		notices = append(notices, c.Parameter+": "+text)
	}
	return notices, nil
}

// judge reads the records to tell whether a condition is intended as written, or is surely
// a mistake. It is neither if the records leave that open, or can't all be read.
func (c *Conditions) judge(ctx context.Context, deadline time.Time, suspect suggest.Slip) (intended, mistaken bool) {
	ctx, cancel := context.WithDeadline(trace.With(ctx, nil), deadline) // keep these reads out of explain
	defer cancel()
	if some, none := c.probe(ctx, suspect.Literal); !none || suspect.Meant == nil {
		return some, false
	}
	if suspect.Similar != nil {
		if _, none := c.probe(ctx, suspect.Similar); !none {
			return false, false
		}
	}
	mistaken, _ = c.probe(ctx, suspect.Meant)
	return false, mistaken
}

// probe reports whether some record of the dataset matches all the conditions by its stored
// text, or none does. If it can't tell, both are false.
func (c *Conditions) probe(ctx context.Context, all []suggest.Condition) (some, none bool) {
	var tests []*expr.Expr
	for _, one := range all {
		condition, err := shardstore.ParseCondition(one.Field + " " + one.Op + " " + one.Value)
		if err != nil {
			return false, false
		}
		test := condition.Expr()
		if field := c.types(ctx).Field(test.Field); field != nil && test.Part == expr.Field {
			test = (&expr.Column{Stored: field.Stored}).Test(test.Op, test.Value)
		}
		tests = append(tests, test)
	}
	// The router would bind the conditions of Where to the fields' types.
	q := router.Query{Partial: true, Filter: func(context.Context, *expr.Table) (router.BoundFilter, error) {
		return router.BoundFilter{Where: expr.And(tests...)}, nil
	}}
	for _, q.Range = range slices.Compact([]span.Range{c.Within, span.All()}) {
		n, stats, err := c.Dataset.Count(ctx, q)
		if err != nil || n > 0 {
			return err == nil, false
		}
		none = len(stats.Missing) == 0 && len(stats.Notices) == 0
	}
	return false, none
}

// unknownField returns a notice if no shard lists the field and the query found no record.
func (c *Conditions) unknownField(ctx context.Context, field string) string {
	if c.Found || c.isField(ctx, field) {
		return ""
	}
	fields := slices.Compact(slices.Sorted(c.Dataset.Fields()))
	if len(fields) == 0 && c.hasExternalShard() { // a JSON service needn't list its fields
		return ""
	}
	advice := ""
	if field == "start" || field == "end" {
		advice = ": select times with from and to"
	} else if near := suggest.Nearest(field, append(fields, "id")); near != "" {
		advice = ": did you mean " + near + "?"
	}
	return fmt.Sprintf("no shard of %s lists a field %.200q%s", c.Name, field, advice)
}

func (c *Conditions) hasExternalShard() bool {
	listing, _ := c.Dataset.Shards(span.All()) // if this fails, the notice is given
	return slices.ContainsFunc(listing.Shards, func(s router.ShardInfo) bool { return s.State == router.StateExternal })
}

// types returns the dataset's table. If that can't be read, the table has no fields.
func (c *Conditions) types(ctx context.Context) *expr.Table {
	if c.table != nil {
		return c.table
	}
	if table, err := c.Dataset.Table(trace.With(ctx, nil)); err == nil {
		c.table = table.Table
		table.Close()
	} else {
		c.table = expr.Resolve(new(expr.Schema), nil)
	}
	return c.table
}

// isField looks among the stored names first, since the types may cost a request to each peer.
func (c *Conditions) isField(ctx context.Context, name string) bool {
	listed, cached := c.listed[name]
	if cached || shardstore.FallsBackToID(name) {
		return listed || shardstore.FallsBackToID(name)
	}
	for field := range c.Dataset.Fields() {
		if listed = field == name; listed {
			break
		}
	}
	if c.listed == nil {
		c.listed = map[string]bool{}
	}
	c.listed[name] = listed || c.types(ctx).Field(name) != nil
	return c.listed[name]
}
