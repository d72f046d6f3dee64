package read

import (
	"context"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
)

// Page is the first records of a request, and the cursor for the rest, if there are more.
type Page struct {
	Records []shardstore.Record
	Next    string
}

// Page returns up to limit records, or fewer if they exceed [MaxBytes]. The result may be
// shared, and must not be changed.
func (d *Reader) Page(ctx context.Context, request Request, limit int) (Page, Stats, error) {
	return cached(ctx, d, &request, "page "+strconv.Itoa(limit), func(v *layout.View) (result[Page], error) {
		return readPage(ctx, v, request, limit)
	})
}

func readPage(ctx context.Context, v *layout.View, request Request, limit int) (r result[Page], err error) {
	rows, err := Scan(ctx, v, request)
	if err != nil {
		return r, err
	}
	defer rows.Close()
	// The page depends on the keys up to the record which shows that there are more.
	page, lastKey := Page{Records: make([]shardstore.Record, 0, min(limit, 16))}, shardstore.Key{Start: span.Max}
	copies := newCopier(ctx)
	for {
		before := rows.last
		record := rows.Next()
		if record == nil {
			break
		}
		if len(page.Records) == limit || r.bytes > MaxBytes {
			page.Next, lastKey = before.Cursor(), shardstore.Key{Start: record.Start, ID: strings.Clone(record.ID)}
			break
		}
		kept, err := copies.keep(record)
		if err != nil {
			return r, err
		}
		page.Records, r.bytes = append(page.Records, kept), r.bytes+recordBytes(record)
	}
	r.value, r.stats, r.keys = page, rows.Stats(), []shardstore.Key{rows.after.Key, lastKey}
	return r, rows.Err()
}
