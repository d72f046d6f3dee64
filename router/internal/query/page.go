package query

import (
	"context"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/read"
	"github.com/timesplice/timesplice/shardstore"
)

// Page is the first records of a request, and the cursor for the rest, if there are more.
type Page struct {
	Records []shardstore.Record
	Next    string
}

// Page returns up to limit records, or fewer if they exceed [read.MaxBytes]. The result may be
// shared, and must not be changed.
func (d *Reader) Page(ctx context.Context, q Query, limit int) (Page, read.Stats, error) {
	return cached(ctx, d, &q, "page "+strconv.Itoa(limit), func(b bound) (result[Page], error) { return b.page(ctx, limit) })
}

func (b *bound) page(ctx context.Context, limit int) (r result[Page], err error) {
	request := b.resumed()
	request.Limit = min(limit, read.MaxRecords) + 1
	rows, err := read.Scan(ctx, b.view, request)
	if err != nil {
		return r, err
	}
	defer rows.Close()
	// The page depends on the keys from its cursor to the record which shows that there are more.
	r.keys = []shardstore.Key{{Start: span.Min}, {Start: span.Max}}
	near, far := &r.keys[0], &r.keys[1]
	if request.Descending {
		near, far = far, near
	}
	if b.query.Cursor != nil {
		*near = b.query.Cursor.Key
	}
	page, copies := Page{Records: make([]shardstore.Record, 0, min(limit, 16))}, read.NewCopier(ctx)
	for {
		before := rows.Last()
		record := rows.Next()
		if record == nil {
			break
		}
		if len(page.Records) == limit || r.bytes > read.MaxBytes {
			page.Next, *far = before.Cursor(), shardstore.Key{Start: record.Start, ID: strings.Clone(record.ID)}
			break
		}
		kept, err := copies.Keep(record)
		if err != nil {
			return r, err
		}
		page.Records, r.bytes = append(page.Records, kept), r.bytes+read.RecordBytes(record)
	}
	if r.value, r.stats, r.complete = page, rows.Stats(), true; rows.Err() != nil || len(b.uses) == 0 {
		return r, rows.Err()
	}
	// The misfits are those among the starts that the page spans, so that it opens no further shard.
	rows.Close()
	first, last := r.keys[0].Start, r.keys[1].Start
	r.keys = []shardstore.Key{{Start: first}, {Start: max(last, last+1)}}
	r.complete, err = b.noteMisfits(ctx, request.Starting(first, last), &r.stats)
	return r, err
}
