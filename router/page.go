package router

import (
	"context"
	"strconv"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router/internal/cache"
	"github.com/timesplice/timesplice/shardstore"
)

// Page returns the first limit records of q, or fewer if they are over
// [MaxReplyBytes]. It may be shared with other callers, and must not be changed.
func (d *Dataset) Page(ctx context.Context, q Query, limit int) (Page, error) {
	resume, err := checkPage(q, limit)
	if err != nil {
		return Page{}, err
	}
	key := func() string {
		return cacheKey("page "+strconv.Itoa(limit)+" "+q.Cursor, []span.Range{q.Range}, q.Where, q.Partial)
	}
	page, effort, err := cached(ctx, d, q.Range, key, func(v *view) (result[Page], error) { return v.page(ctx, q, resume, limit) })
	page.Effort = effort
	return page, err
}

func checkPage(q Query, limit int) (resume position, err error) {
	if limit < 1 {
		return resume, classed.Errorf(ErrInvalid, "a page holds at least one record")
	}
	return parseCursor(q.Cursor)
}

func (v *view) page(ctx context.Context, q Query, resume position, limit int) (r result[Page], err error) {
	rows, err := v.rows(ctx, v.chains(q.Range), q, resume)
	if err != nil {
		return r, err
	}
	defer rows.Close()
	// The page depends on the keys up to the record that shows that there is more.
	page, last := Page{Records: make([]shardstore.Record, 0, min(limit, 16))}, shardstore.Key{Start: span.Max}
	keeper := newKeeper(ctx)
	for {
		before := rows.last
		record := rows.Next()
		if record == nil {
			break
		}
		if len(page.Records) == limit || r.bytes > MaxReplyBytes {
			page.Next, last = before.cursor(), record.Key()
			break
		}
		kept, err := keeper.keep(record)
		if err != nil {
			return r, err
		}
		page.Records, r.bytes = append(page.Records, kept), r.bytes+recordBytes(record)
	}
	r.value, r.effort, r.read = page, rows.Effort(), cache.During(q.Range).Keys(resume.Key, last)
	return r, rows.Err()
}
