package api

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/suggest"
	"github.com/timesplice/timesplice/internal/base/trace"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	// mostNotices bounds the notices about one list of conditions, and the conditions
	// that are checked against the records.
	mostNotices = 8
	// checkTime bounds those checks. A slip that they haven't settled by then gets a notice.
	checkTime = 2 * time.Second
)

// conditions are the values of one parameter, and the read that they were part of.
type conditions struct {
	parameter string
	name      string // of the dataset
	dataset   *router.Dataset
	filter    shardstore.Filter
	within    span.Range // where a matching record is looked for first; may be empty
	found     bool       // whether a record matched them all

	listed map[string]bool // the answers of isField so far
}

// where returns the conditions on the dataset that the path names.
func (r *request) where(d *router.Dataset, q router.Query, found bool) conditions {
	return conditions{parameter: "where", name: r.segment("dataset"), dataset: d, filter: q.Where, within: q.Range, found: found}
}

// slipError refuses a condition that the records show to be a slip.
type slipError struct{ parameter, text string }

func (e *slipError) Error() string { return e.parameter + ": " + e.text }
func (e *slipError) Unwrap() error { return router.ErrInvalid }

// notices returns all that the reply to a read must say: which bounds and conditions look
// like mistakes, and what the router has noted. It fails if a condition is surely one.
// The first list is that of the dataset which the range selects from.
func (r *request) notices(e router.Effort, lists ...conditions) ([]string, error) {
	notices := r.datesAsSeconds(lists[0].dataset)
	for i := range lists {
		own, err := lists[i].review(r.Context())
		if err != nil {
			return nil, err
		}
		notices = append(notices, own...)
	}
	return append(notices, e.Notices...), nil
}

// datesAsSeconds points out bounds such as from=2024, unless the dataset has records in
// 1970, where they lie.
func (r *request) datesAsSeconds(d *router.Dataset) (notices []string) {
	for _, name := range [...]string{"from", "to", "at"} {
		text := r.params.Get(name)
		if date := suggest.Date(text); date != "" {
			notices = append(notices, fmt.Sprintf("%s: %s is read as Unix seconds, in 1970: for the date, write %s", name, text, date))
		}
	}
	if notices == nil {
		return nil
	}
	year := span.Range{End: span.FromTime(time.Date(1971, 1, 1, 0, 0, 0, 0, time.UTC))}
	if n, _, err := d.Count(trace.With(r.Context(), nil), router.Query{Range: year, Partial: true}); err == nil && n > 0 {
		return nil
	}
	return notices
}

func (c *conditions) review(ctx context.Context) (notices []string, _ error) {
	var deadline time.Time
	checked := 0
	for i := 0; i < len(c.filter) && len(notices) < mostNotices; i++ {
		written := suggest.Condition{Field: c.filter[i].Field(), Op: c.filter[i].Operator(), Value: c.filter[i].Value()}
		if c.found && written.Op == "=" { // a record holds that very value
			continue
		}
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		slip, ok := suggest.FindSlip(written, c.isField)
		if !ok {
			if notice := c.misspelt(written.Field); notice != "" && !slices.Contains(notices, notice) {
				notices = append(notices, notice)
			}
			continue
		}
		if checked++; checked == 1 {
			deadline = time.Now().Add(checkTime)
		}
		text := fmt.Sprintf("%.200q %s", written, slip.Advice)
		if checked <= mostNotices {
			literal, sure := c.check(ctx, deadline, slip)
			if sure {
				return nil, &slipError{c.parameter, text}
			} else if literal {
				continue
			}
		}
		notices = append(notices, c.parameter+": "+text)
	}
	return notices, nil
}

// check asks the records whether a slip is meant as written, or is surely not. It is
// neither if they leave that open, or can't all be read.
func (c *conditions) check(ctx context.Context, deadline time.Time, slip suggest.Slip) (literal, sure bool) {
	ctx, cancel := context.WithDeadline(trace.With(ctx, nil), deadline) // explain tells of the read alone
	defer cancel()
	if some, none := c.probe(ctx, slip.Literal); !none || slip.Meant == nil {
		return some, false
	}
	if slip.Similar != nil {
		if _, none := c.probe(ctx, slip.Similar); !none {
			return false, false
		}
	}
	sure, _ = c.probe(ctx, slip.Meant)
	return false, sure
}

// probe reports whether some record of the dataset matches, or none. If it can't
// tell, both are false.
func (c *conditions) probe(ctx context.Context, all []suggest.Condition) (some, none bool) {
	q := router.Query{Partial: true}
	for _, one := range all {
		condition, err := shardstore.ParseCondition(one.Field + " " + one.Op + " " + one.Value)
		if err != nil {
			return false, false
		}
		q.Where = append(q.Where, condition)
	}
	for _, q.Range = range slices.Compact([]span.Range{c.within, span.All()}) {
		n, e, err := c.dataset.Count(ctx, q)
		if err != nil || n > 0 {
			return err == nil, false
		}
		none = len(e.Missing) == 0 && len(e.Notices) == 0
	}
	return false, none
}

// misspelt returns a notice if no shard lists the field, and no record was found to have it.
func (c *conditions) misspelt(field string) string {
	if c.found || c.isField(field) {
		return ""
	}
	fields := slices.Compact(slices.Sorted(c.dataset.Fields()))
	if len(fields) == 0 && c.hasForeignStore() { // a JSON service needn't tell its fields
		return ""
	}
	advice := ""
	if field == "start" || field == "end" {
		advice = ": select times with from and to"
	} else if near := suggest.Nearest(field, append(fields, "id")); near != "" {
		advice = ": did you mean " + near + "?"
	}
	return fmt.Sprintf("no shard of %s lists a field %.200q%s", c.name, field, advice)
}

func (c *conditions) hasForeignStore() bool {
	listing, _ := c.dataset.Shards(span.All()) // if it fails, the notice is given
	return slices.ContainsFunc(listing.Shards, func(s router.ShardInfo) bool { return s.State == router.StateExternal })
}

func (c *conditions) isField(name string) bool {
	listed, known := c.listed[name]
	if known || shardstore.FallsBackToID(name) {
		return listed || shardstore.FallsBackToID(name)
	}
	for field := range c.dataset.Fields() {
		if listed = field == name; listed {
			break
		}
	}
	if c.listed == nil {
		c.listed = map[string]bool{}
	}
	c.listed[name] = listed
	return listed
}
